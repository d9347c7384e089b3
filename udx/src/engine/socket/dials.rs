//! One socket's side of listening and dialling. `docs/protocol.md` specifies the exchange.

use std::cmp::Ordering;
use std::collections::{BTreeMap, VecDeque};
use std::mem;
use std::net::SocketAddr;
use std::time::Duration;

use crate::proto::Time;
use crate::wire::Party;

/// How long a dial that has given way waits for the other one, which is several of its tries.
const YIELD_TIME: Duration = Duration::from_secs(3);

/// So many of the peers' dials that were joined to ours are known again by a late HELLO.
const JOINED_REMEMBERED: usize = 64;
/// The rank of a socket that listens. No dial gives way to it, whichever release the peer runs.
const LISTENERS_RANK: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HelloReply {
    Welcome,
    /// Our own dial to that address goes first, and its HELLO can evidently get through now.
    Hello(Party),
    BacklogFull,
}

/// What becomes of a dial that has been confirmed.
#[derive(Debug, PartialEq, Eq)]
pub enum ConfirmReply<D> {
    Accept,
    /// It is joined to this dial of ours.
    Join(D),
    /// It may be confirmed again, when there is room.
    Wait,
    /// Whoever welcomed it has gone.
    Reset,
}

struct Dial<D> {
    party: Party,
    /// The peer's dial that this one has given way to, and until when.
    yields: Option<(Party, Time)>,
    has_met_full_backlog: bool,
    caller: D,
}

impl<D> Dial<D> {
    fn yields_to(&self, now: Time) -> Option<Party> {
        self.yields.filter(|&(_, until)| now < until).map(|(party, _)| party)
    }
}

/// `D` stands for whoever waits on a dial, and `S` for a stream that waits to be accepted.
pub struct Dials<D, S> {
    pending: BTreeMap<(SocketAddr, u32), Dial<D>>,
    /// `None` without a listener.
    backlog_limit: Option<usize>,
    backlog: VecDeque<S>,
    joined: VecDeque<Party>,
    is_used: bool,
    has_listened: bool,
}

impl<D, S> Default for Dials<D, S> {
    fn default() -> Self {
        let (pending, backlog, joined) = Default::default();
        Self { pending, backlog_limit: None, backlog, joined, is_used: false, has_listened: false }
    }
}

impl<D, S> Dials<D, S> {
    /// Until a socket has listened or dialled, greetings are datagrams like any other.
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    /// Until it has, the socket tells nobody that it is there.
    pub fn has_listened(&self) -> bool {
        self.has_listened
    }

    /// What a HELLO says of this socket, which has drawn `random` for the peer.
    pub fn rank(&self, random: u64) -> u64 {
        if self.backlog_limit.is_some() { LISTENERS_RANK } else { random.max(LISTENERS_RANK + 1) }
    }

    /// Returns `false` if there is a listener already.
    pub fn listen(&mut self, backlog_limit: usize) -> bool {
        let is_first = self.backlog_limit.is_none();
        self.backlog_limit.get_or_insert(backlog_limit);
        (self.is_used, self.has_listened) = (true, true);
        self.pending.values_mut().for_each(|dial| dial.yields = None);
        is_first
    }

    /// Returns the streams that were never accepted.
    pub fn stop_listening(&mut self) -> VecDeque<S> {
        self.backlog_limit = None;
        mem::take(&mut self.backlog)
    }

    fn has_room(&self) -> bool {
        self.backlog_limit.is_some_and(|limit| self.backlog.len() < limit)
    }

    /// For a stream that `on_confirm` has said to accept.
    pub fn enqueue(&mut self, stream: S) {
        self.backlog.push_back(stream);
    }

    pub fn accept(&mut self) -> Option<S> {
        self.backlog.pop_front()
    }

    pub fn start(&mut self, to: SocketAddr, party: Party, caller: D) {
        self.pending.insert(
            (to, party.id),
            Dial { party, yields: None, has_met_full_backlog: false, caller },
        );
        self.is_used = true;
    }

    pub fn cancel(&mut self, to: SocketAddr, party: Party) -> Option<D> {
        self.pending.remove(&(to, party.id)).map(|dial| dial.caller)
    }

    /// A listener says that it has no room for our dial with this id and first number.
    pub fn on_backlog_full(&mut self, from: SocketAddr, id: u32, seq: u64) {
        let dial = self.pending.get_mut(&(from, id)).filter(|it| u64::from(it.party.seq) == seq);
        dial.into_iter().for_each(|dial| dial.has_met_full_backlog = true);
    }

    pub fn has_met_full_backlog(&self, to: SocketAddr, party: Party) -> bool {
        self.pending.get(&(to, party.id)).is_some_and(|dial| dial.has_met_full_backlog)
    }

    pub fn cancel_all(&mut self) -> Vec<D> {
        mem::take(&mut self.pending).into_values().map(|dial| dial.caller).collect()
    }

    fn dials_to(&mut self, peer: SocketAddr) -> impl Iterator<Item = &mut Dial<D>> {
        self.pending.range_mut((peer, 0)..=(peer, u32::MAX)).map(|(_, dial)| dial)
    }

    /// `rank` compares this socket's with the peer's. A listener takes every dial. Without one,
    /// dials that cross are joined: each of the lesser socket's gives way to one of the other's.
    pub fn on_hello(
        &mut self,
        now: Time,
        from: SocketAddr,
        dialler: Party,
        rank: Ordering,
    ) -> Option<HelloReply> {
        match rank {
            _ if self.has_room() => Some(HelloReply::Welcome),
            _ if self.backlog_limit.is_some() => Some(HelloReply::BacklogFull),
            _ if self.joined.contains(&dialler) => None,
            Ordering::Less => self.give_way(now, from, dialler).then_some(HelloReply::Welcome),
            // A socket that dials itself.
            Ordering::Equal => None,
            Ordering::Greater => self.dials_to(from).next().map(|it| HelloReply::Hello(it.party)),
        }
    }

    /// Returns whether a dial of ours waits for this one of the peer's.
    fn give_way(&mut self, now: Time, from: SocketAddr, dialler: Party) -> bool {
        if self.dials_to(from).any(|dial| dial.yields_to(now) == Some(dialler)) {
            return true;
        }
        let free = self.dials_to(from).find(|dial| dial.yields_to(now).is_none());
        free.map(|dial| dial.yields = Some((dialler, now + YIELD_TIME))).is_some()
    }

    /// Returns the dial that this answers.
    pub fn on_welcome(&mut self, now: Time, from: SocketAddr, dialler: Party) -> Option<D> {
        let dial = self.pending.get(&(from, dialler.id))?;
        (dial.party == dialler && dial.yields_to(now).is_none())
            .then(|| self.cancel(from, dialler))?
    }

    /// For a CONFIRM whose cookie is good and whose stream is not open yet.
    pub fn on_confirm(&mut self, from: SocketAddr, dialler: Party) -> ConfirmReply<D> {
        if self.backlog_limit.is_some() {
            return if self.has_room() { ConfirmReply::Accept } else { ConfirmReply::Wait };
        }
        // Its own partner is best, but that may have given way to another since.
        let yielding = self.dials_to(from).filter_map(|dial| Some((dial.party, dial.yields?.0)));
        let own = yielding.min_by_key(|&(_, partner)| partner != dialler).map(|(own, _)| own);
        let Some(caller) = own.and_then(|own| self.cancel(from, own)) else {
            return ConfirmReply::Reset;
        };
        self.joined.truncate(JOINED_REMEMBERED - 1);
        self.joined.push_front(dialler);
        ConfirmReply::Join(caller)
    }
}
