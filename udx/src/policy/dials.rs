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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HelloReply {
    Welcome,
    /// Our own dial to that address goes first, and its HELLO can evidently get through now.
    Hello(Party),
}

/// Who gets the stream of a dial that has been confirmed.
#[derive(Debug, PartialEq, Eq)]
pub enum Taker<D> {
    Listener,
    Dial(D),
}

struct Dial<D> {
    party: Party,
    /// The peer's dial that this one has given way to, and until when.
    yields: Option<(Party, Time)>,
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
    is_used: bool,
}

impl<D, S> Default for Dials<D, S> {
    fn default() -> Self {
        let (pending, backlog) = Default::default();
        Self { pending, backlog_limit: None, backlog, is_used: false }
    }
}

impl<D, S> Dials<D, S> {
    /// Until a socket has listened or dialled, greetings are datagrams like any other.
    pub fn is_used(&self) -> bool {
        self.is_used
    }

    /// Returns `false` if there is a listener already.
    pub fn listen(&mut self, backlog_limit: usize) -> bool {
        let is_first = self.backlog_limit.is_none();
        self.backlog_limit.get_or_insert(backlog_limit);
        self.is_used = true;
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

    /// Hands the stream back if the listener has gone.
    pub fn enqueue(&mut self, stream: S) -> Option<S> {
        if self.backlog_limit.is_none() {
            return Some(stream);
        }
        self.backlog.push_back(stream);
        None
    }

    pub fn accept(&mut self) -> Option<S> {
        self.backlog.pop_front()
    }

    pub fn start(&mut self, to: SocketAddr, party: Party, caller: D) {
        self.pending.insert((to, party.id), Dial { party, yields: None, caller });
        self.is_used = true;
    }

    pub fn cancel(&mut self, to: SocketAddr, party: Party) -> Option<D> {
        self.pending.remove(&(to, party.id)).map(|dial| dial.caller)
    }

    pub fn cancel_all(&mut self) -> Vec<D> {
        mem::take(&mut self.pending).into_values().map(|dial| dial.caller).collect()
    }

    fn dials_to(&mut self, peer: SocketAddr) -> impl Iterator<Item = &mut Dial<D>> {
        self.pending.range_mut((peer, 0)..=(peer, u32::MAX)).map(|(_, dial)| dial)
    }

    /// `rank` compares this socket's with the peer's. When dials cross, those of the lesser socket
    /// give way, each to one of the other's. Equal ranks are a socket that dials itself.
    pub fn on_hello(
        &mut self,
        now: Time,
        from: SocketAddr,
        dialler: Party,
        rank: Ordering,
    ) -> Option<HelloReply> {
        let is_taken = match rank {
            Ordering::Less => self.give_way(now, from, dialler),
            Ordering::Equal => false,
            Ordering::Greater => match self.dials_to(from).next() {
                Some(dial) => return Some(HelloReply::Hello(dial.party)),
                None => false,
            },
        };
        (is_taken || self.has_room()).then_some(HelloReply::Welcome)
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
    pub fn on_confirm(&mut self, from: SocketAddr, dialler: Party) -> Option<Taker<D>> {
        let has_yielded = |dial: &&mut Dial<D>| dial.yields.is_some_and(|(to, _)| to == dialler);
        let own = self.dials_to(from).find(has_yielded).map(|dial| dial.party);
        if own.is_none() && self.has_room() {
            return Some(Taker::Listener);
        }
        // With no listener it was a dial that gave way, and that has given way to another since.
        let has_listener = self.backlog_limit.is_some();
        let any = self.dials_to(from).next().map(|dial| dial.party).filter(|_| !has_listener);
        self.cancel(from, own.or(any)?).map(Taker::Dial)
    }
}
