//! The ids of closed streams, which still answer their peers. Each has one timer, on its socket.

use std::sync::Arc;

use super::socket::{Outbox, Path, Run, Socket};
use super::udx::Udx;
use crate::policy;
use crate::proto::{Linger, Time};
use crate::wire::{Flags, Packet};

pub type Lingering = policy::Lingering<Arc<Socket>>;

/// Packets to send once the table of ids is unlocked.
pub type LastPackets = Vec<(Path, Vec<u8>)>;

fn take_due(lingering: &mut Lingering, asker: Option<Path>) -> LastPackets {
    let Some((header, paths)) = lingering.poll_transmit(asker) else { return Vec::new() };
    let mut packet = Vec::new();
    header.write(&mut packet);
    paths.into_iter().flatten().map(|path| (path, packet.clone())).collect()
}

fn send(packets: &LastPackets, outbox: &mut Outbox) {
    packets.iter().for_each(|(path, packet)| outbox.push(packet, path, None));
}

pub fn send_now(packets: &LastPackets) {
    let mut outbox = Outbox::default();
    send(packets, &mut outbox);
    outbox.flush();
}

/// For one that has left the table before its time.
pub fn cancel_timer(id: u32, lingering: &Lingering) {
    let deadline = lingering.linger.poll_timeout();
    lingering.path().socket.schedule.lock().set_linger_timer(id, deadline, None);
}

/// Passes on the repeats of a reset that has closed a relay leg.
fn relay_resets(lingering: &Lingering, run: &Run) -> Option<LastPackets> {
    let (exit, id) = lingering.reset_exit().filter(|_| lingering.knows(run.socket, run.from))?;
    let headers = run.packets().filter_map(Packet::parse).map(|packet| packet.header);
    let resets = headers.filter(|header| header.flags.has(Flags::DESTROY)).map(|mut reset| {
        let mut packet = Vec::new();
        (reset.id, reset.data_offset) = (*id, 0);
        reset.write(&mut packet);
        (exit.clone(), packet)
    });
    Some(resets.collect())
}

impl Udx {
    /// Frees the id of a stream that has closed. It lingers if it has a socket to do so on.
    pub(super) fn close_id(&self, id: u32, lingering: Option<Lingering>) {
        let mut ids = self.ids.lock();
        let lingering = lingering.filter(|it| {
            it.linger.poll_timeout().is_some_and(|deadline| {
                it.path().socket.schedule.lock().set_linger_timer(id, None, Some(deadline))
            })
        });
        let Some((oldest, mut evicted)) = ids.close(id, lingering.map(Box::new)) else { return };
        cancel_timer(oldest, &evicted);
        drop(ids);
        evicted.linger.expire();
        send_now(&take_due(&mut evicted, None));
    }

    /// Calls `act` if `id` lingers, and then sets its timer anew, or forgets it.
    fn update_lingering<T>(&self, id: u32, act: impl FnOnce(&mut Lingering) -> T) -> Option<T> {
        let mut ids = self.ids.lock();
        let lingering = ids.lingering(id)?;
        let before = lingering.linger.poll_timeout();
        let result = act(lingering);
        let (after, socket) = (lingering.linger.poll_timeout(), lingering.path().socket);
        if before != after && !socket.schedule.lock().set_linger_timer(id, before, after) {
            ids.forget(id);
        }
        Some(result)
    }

    /// Returns `false` if `id` does not linger.
    pub(super) fn answer_lingering(&self, id: u32, run: &Run, outbox: &mut Outbox) -> bool {
        let answers = self.update_lingering(id, |lingering| {
            if let Some(resets) = relay_resets(lingering, run) {
                return resets;
            }
            let is_known = lingering.knows(run.socket, run.from);
            for packet in run.packets().filter_map(Packet::parse) {
                if is_known || lingering.linger.may_follow(&packet.header) {
                    lingering.linger.handle_packet(run.now, &packet);
                }
            }
            take_due(lingering, Some(run.source()))
        });
        answers.inspect(|answers| send(answers, outbox)).is_some()
    }
}

impl Socket {
    /// Does `act` to those of `ids` that still linger here, and returns what they have to send.
    fn update_lingering(&self, ids: Vec<u32>, act: impl Fn(&mut Linger)) -> LastPackets {
        let update = |lingering: &mut Lingering| {
            if *lingering.path().socket == *self {
                act(&mut lingering.linger);
            }
            take_due(lingering, None)
        };
        ids.into_iter().filter_map(|id| self.udx.update_lingering(id, update)).flatten().collect()
    }

    /// Fires up to `most` timers.
    pub(super) fn fire_linger_timers(&self, now: Time, most: usize) {
        let due = self.schedule.lock().lingering_due(now).take(most).collect();
        send_now(&self.update_lingering(due, |linger| linger.handle_timeout(now)));
    }

    pub(super) fn has_lingering(&self) -> bool {
        self.schedule.lock().lingering_ids().next().is_some()
    }

    /// The socket is about to close, so its lingering ids repeat whatever their peers may lack.
    pub(super) fn start_final_repeats(&self) {
        let (ids, now) = (self.schedule.lock().lingering_ids().collect(), self.udx.now());
        self.update_lingering(ids, |linger| linger.on_socket_closing(now));
    }

    /// Lets no id linger here any more, and returns the last packets of those that did.
    pub(super) fn end_lingering(&self) -> LastPackets {
        let ids = self.schedule.lock().refuse_lingering();
        self.update_lingering(ids, Linger::shut_down)
    }
}
