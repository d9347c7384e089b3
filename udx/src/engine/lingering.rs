//! The ids of closed streams, which still answer their peers. Each has one timer, on its socket.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};

use super::{Host, Outbox, StreamKey};
use crate::error::{Error, Result};
use crate::proto::{Linger, Path, Run, SocketKey, Time, Validation};
use crate::wire::{Flags, HEADER_LEN, Header};

/// All that a closed stream may have to know of paths.
pub struct Routes {
    pub current: Path,
    /// Their packets are still the peer's.
    pub former: Vec<Path>,
    /// Set if the current path has not shown that it receives.
    pub validation: Option<Box<Validation>>,
    /// Where a relay leg sent the reset that closed it. Its repeats go there too.
    pub reset_exit: Option<(Path, u32)>,
}

enum Whereabouts {
    /// The usual case, in an eighth of the space.
    Plain {
        socket: SocketKey,
        addr: SocketAddrV4,
        local_ip: Option<Ipv4Addr>,
    },
    Full(Box<Routes>),
}

pub struct Lingering {
    linger: Linger,
    whereabouts: Whereabouts,
}

impl Lingering {
    pub fn new(linger: Linger, routes: Routes) -> Self {
        let is_plain =
            routes.former.is_empty() && routes.validation.is_none() && routes.reset_exit.is_none();
        let plain =
            |addr, local_ip| Whereabouts::Plain { socket: routes.current.socket, addr, local_ip };
        let whereabouts = match (routes.current.addr, routes.current.local_ip) {
            (SocketAddr::V4(addr), None) if is_plain => plain(addr, None),
            (SocketAddr::V4(addr), Some(IpAddr::V4(ip))) if is_plain => plain(addr, Some(ip)),
            _ => Whereabouts::Full(Box::new(routes)),
        };
        Self { linger, whereabouts }
    }

    fn path(&self) -> Path {
        match &self.whereabouts {
            Whereabouts::Plain { socket, addr, local_ip } => {
                Path { socket: *socket, addr: (*addr).into(), local_ip: local_ip.map(IpAddr::V4) }
            }
            Whereabouts::Full(routes) => routes.current,
        }
    }

    fn routes(&self) -> Option<&Routes> {
        if let Whereabouts::Full(routes) = &self.whereabouts { Some(routes) } else { None }
    }

    /// Whether the stream had this path, now or formerly.
    fn knows(&self, from: &Path) -> bool {
        let mut former = self.routes().into_iter().flat_map(|routes| &routes.former);
        self.path().is(from) || former.any(|path| path.is(from))
    }

    fn handle_run(&mut self, now: Time, run: &Run, outbox: &mut Outbox) {
        let is_known = self.knows(&run.from);
        if let Some((exit, id)) = self.routes().and_then(|it| it.reset_exit).filter(|_| is_known) {
            let resets =
                run.packets().map(|it| it.header).filter(|it| it.flags.has(Flags::DESTROY));
            return resets
                .for_each(|it| outbox.push_header(&Header { id, data_offset: 0, ..it }, &exit));
        }
        for packet in run.packets() {
            if is_known || self.linger.may_follow(&packet.header) {
                self.linger.handle_packet(now, &packet);
            }
        }
        self.send_due(Some(&run.from), outbox);
    }

    /// `asker` is where packets have just come from. A closed stream moves no more, so it answers
    /// there, and with no more bytes.
    fn send_due(&mut self, asker: Option<&Path>, outbox: &mut Outbox) {
        let mut path = self.path();
        path.local_ip = path.local_ip.filter(|_| !self.linger.may_have_moved());
        let Some(header) = self.linger.poll_transmit() else { return };
        asker.into_iter().for_each(|asker| outbox.push_header(&header, asker));
        // The old path of a peer that has yet to follow may work one way only.
        if asker.is_none_or(|asker| !asker.is(&path)) && self.spend() {
            outbox.push_header(&header, &path);
        }
    }

    fn spend(&mut self) -> bool {
        let Whereabouts::Full(routes) = &mut self.whereabouts else { return true };
        routes.validation.as_mut().is_none_or(|validation| validation.spend(HEADER_LEN, true))
    }
}

impl Host {
    /// A random id that is neither open nor lingering.
    pub(super) fn unused_id(&mut self) -> u32 {
        loop {
            let id = self.random.draw() as u32;
            if !self.ids.contains(id) {
                return id;
            }
        }
    }

    /// Gives `id` to a new stream, and returns what lingered under it.
    pub(super) fn open_id(&mut self, id: u32, key: StreamKey) -> Result<Option<Linger>> {
        if self.ids.get(id).is_some() {
            return Err(Error::IdInUse(id));
        }
        let Some(old) = self.ids.open(id, key) else { return Ok(None) };
        self.set_linger_timer(old.path().socket, id, old.linger.poll_timeout(), None);
        Ok(Some(old.linger))
    }

    /// Frees the id of a stream that has closed. It lingers if it has a socket to do so on.
    pub(super) fn close_id(&mut self, id: u32, lingering: Option<Lingering>) {
        let lingering = lingering.filter(|it| {
            self.set_linger_timer(it.path().socket, id, None, it.linger.poll_timeout())
        });
        if let Some((id, mut oldest)) = self.ids.close(id, lingering.map(Box::new)) {
            self.set_linger_timer(oldest.path().socket, id, oldest.linger.poll_timeout(), None);
            oldest.linger.expire();
            oldest.send_due(None, &mut self.outbox);
        }
    }

    /// Returns whether `id` has a timer now, without which it cannot linger.
    fn set_linger_timer(
        &mut self,
        key: SocketKey,
        id: u32,
        old: Option<Time>,
        new: Option<Time>,
    ) -> bool {
        let socket = self.socket(key);
        let (is_closing, schedule) = (socket.is_closing(), &mut socket.schedule);
        old.into_iter().for_each(|old| _ = schedule.lingering.remove(&(old, id)));
        let new = new.filter(|_| !schedule.refuses_lingering);
        if let Some(new) = new {
            schedule.lingering.insert((new, id));
            self.wake_driver_by(key, new);
        } else if is_closing && schedule.lingering.is_empty() {
            self.wake_driver(key);
        }
        new.is_some()
    }

    /// Calls `act` if `id` lingers, and then sets its timer anew, or forgets it.
    fn update_lingering(&mut self, id: u32, act: impl FnOnce(&mut Lingering, &mut Outbox)) -> bool {
        let Some(lingering) = self.ids.lingering(id) else { return false };
        let before = lingering.linger.poll_timeout();
        act(lingering, &mut self.outbox);
        let (after, socket) = (lingering.linger.poll_timeout(), lingering.path().socket);
        if before != after && !self.set_linger_timer(socket, id, before, after) {
            self.ids.forget(id);
        }
        true
    }

    /// Returns `false` if `id` does not linger.
    pub(super) fn answer_lingering(&mut self, id: u32, run: &Run) -> bool {
        let now = self.now;
        self.update_lingering(id, |lingering, outbox| lingering.handle_run(now, run, outbox))
    }

    /// Does `act` to the first `most` ids on the socket whose timers are due by `until`.
    fn act_on_lingering(
        &mut self,
        socket: SocketKey,
        until: Time,
        most: usize,
        act: impl Fn(&mut Linger),
    ) {
        let due = self.socket(socket).schedule.lingering.iter().take_while(|(at, _)| *at <= until);
        for id in Vec::from_iter(due.take(most).map(|&(_, id)| id)) {
            self.update_lingering(id, |lingering, outbox| {
                act(&mut lingering.linger);
                lingering.send_due(None, outbox);
            });
        }
    }

    pub(super) fn fire_linger_timers(&mut self, socket: SocketKey, most: usize) {
        let now = self.now;
        self.act_on_lingering(socket, now, most, |linger| linger.handle_timeout(now));
    }

    /// The socket is about to close, so its lingering ids repeat whatever their peers may lack.
    pub(super) fn start_final_repeats(&mut self, socket: SocketKey) {
        let now = self.now;
        self.act_on_lingering(socket, Time::NEVER, usize::MAX, |linger| {
            linger.on_socket_closing(now)
        });
    }

    /// Lets no id linger on the socket any more, and sends the final packets of those that did.
    pub(super) fn end_lingering(&mut self, socket: SocketKey) {
        self.socket(socket).schedule.refuses_lingering = true;
        self.act_on_lingering(socket, Time::NEVER, usize::MAX, Linger::shut_down);
    }
}
