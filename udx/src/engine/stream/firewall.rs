//! Packets from outside a stream's paths. They wait, a bounded number of them, for a verdict.

use std::net::SocketAddr;

use super::{Role, Stream};
use crate::engine::mailbox::Mailbox;
use crate::engine::{Engine, Event, Host, Log, StreamEvent, StreamKey};
use crate::proto::{Challenge, Path, Run, Time, Trust};

/// What one stream holds for all strangers: the most that the system joins into one arrival.
const MAX_HELD_BYTES: usize = 96 << 10;
/// The sources that one stream asks about at a time.
const MAX_CASES: usize = 16;

/// What a stream's firewall is asked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Screening {
    /// There is none.
    RefuseAll,
    /// Its verdict comes before the next arrival, and is about one packet.
    EachPacket,
    /// Its verdict may take time, and is about all that has come from the source by then.
    EachSource,
}

/// Must be answered with `judge`, once.
#[derive(Clone, Copy, Debug)]
pub struct Question {
    pub stream: StreamKey,
    pub from: Path,
    ticket: u64,
}

enum Matter {
    Packets {
        held: Mailbox<()>,
        screening: Screening,
    },
    /// The peer seems to have left the path `before`.
    Move {
        challenge: Box<Challenge>,
        before: Option<Path>,
    },
}

/// A question that is open, and what waits for its answer.
struct Case {
    ticket: u64,
    from: Path,
    matter: Matter,
}

#[derive(Default)]
pub(super) struct Strangers {
    cases: Vec<Case>,
    pub refused: u64,
    pub last_refused: Option<(SocketAddr, Time)>,
    pub last_accepted: Option<Path>,
}

impl Strangers {
    pub fn memory(&self) -> usize {
        let held = |case: &Case| match &case.matter {
            Matter::Packets { held, .. } => held.memory(),
            Matter::Move { .. } => 0,
        };
        self.cases.iter().map(held).sum()
    }

    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.cases.iter().map(|case| &case.from)
    }

    pub fn drop_held(&mut self) {
        self.cases = Vec::new();
    }

    fn held_from(&mut self, source: &Path) -> Option<&mut Mailbox<()>> {
        self.cases.iter_mut().find_map(|case| match &mut case.matter {
            Matter::Packets { held, .. } if case.from.is(source) => Some(held),
            _ => None,
        })
    }
}

impl Engine {
    /// The next thing to ask the firewall of an open stream.
    pub fn poll_question(&mut self) -> Option<Question> {
        std::iter::from_fn(|| self.host.questions.pop_front())
            .find(|question| self.streams.get(&question.stream).is_some_and(|it| !it.is_closed()))
    }

    pub fn has_questions(&self) -> bool {
        !self.host.questions.is_empty()
    }

    pub fn judge(&mut self, now: Time, question: Question, is_accepted: bool) {
        self.host.now = now;
        let Question { stream: key, from, ticket } = question;
        let Some((stream, host)) = self.open_stream(key) else { return };
        let cases = &mut stream.strangers.get_or_insert_default().cases;
        let Some(index) = cases.iter().position(|case| case.ticket == ticket) else { return };
        let matter = cases.remove(index).matter;
        if is_accepted {
            stream.note_accepted(host, from);
        }
        match matter {
            Matter::Packets { held, screening } => {
                self.release(key, from, held, screening, is_accepted)
            }
            Matter::Move { challenge, before } => {
                // The firewall may have moved the stream itself.
                let has_stayed = before.is_some_and(|before| stream.paths().is_on(&before));
                stream.end_challenge(host, &challenge, is_accepted && has_stayed);
            }
        }
        self.open_stream(key).into_iter().for_each(|(stream, host)| stream.settle(host));
    }

    /// Passes the verdict on the packets that it covers. Any others are screened again, since the
    /// firewall may have made their source the stream's path.
    fn release(
        &mut self,
        key: StreamKey,
        from: Path,
        mut held: Mailbox<()>,
        screening: Screening,
        is_accepted: bool,
    ) {
        let mut verdict = Some(is_accepted);
        while let Some((stream, host)) = self.open_stream(key) {
            let is_stranger = stream.paths_mut().trust(host.now, &from) == Trust::Stranger;
            if verdict.is_none() && is_stranger && stream.screening != Screening::RefuseAll {
                let screening = stream.screening;
                let rest = held.front().is_some().then_some(Matter::Packets { held, screening });
                return rest.into_iter().for_each(|rest| stream.ask(host, from, rest));
            }
            let Some((packet, ())) = held.pop() else { return };
            match verdict.unwrap_or(!is_stranger) {
                true => self.accept_run(key, &Run::of_one(from, &packet)),
                false => stream.refuse(host, &from, 1),
            }
            verdict = verdict.filter(|_| screening == Screening::EachSource);
        }
    }
}

impl Stream {
    pub fn set_screening(&mut self, screening: Screening) {
        self.screening = screening;
    }

    /// Returns whether `run` is from the peer. If not, it has been refused or is being held.
    pub(in crate::engine) fn screen(&mut self, host: &mut Host, run: &Run) -> bool {
        let has_firewall = self.screening != Screening::RefuseAll;
        let trust = match &mut self.role {
            Role::Endpoint(it) => {
                it.connection.screen(host.now, run, has_firewall, &mut host.random)
            }
            Role::Leg(leg) => leg.paths.trust(host.now, &run.from),
        };
        match trust {
            Trust::Current | Trust::Former => return true,
            Trust::Claimant => {}
            Trust::Stranger if has_firewall => self.hold(host, run),
            Trust::Stranger => self.refuse(host, &run.from, run.datagrams().len()),
        }
        self.settle(host);
        trust == Trust::Claimant
    }

    fn hold(&mut self, host: &mut Host, run: &Run) {
        let (room, screening) = (self.account_receive_memory(host), self.screening);
        // What is held for a moment only is not held against the total.
        let limit =
            MAX_HELD_BYTES.min(if screening == Screening::EachSource { room } else { usize::MAX });
        let strangers = self.strangers.get_or_insert_default();
        if strangers.held_from(&run.from).is_none() && strangers.cases.len() < MAX_CASES {
            self.ask(host, run.from, Matter::Packets { held: Mailbox::default(), screening });
        }
        let strangers = self.strangers.get_or_insert_default();
        let (memory, count) = (strangers.memory(), run.datagrams().len());
        let kept = strangers.held_from(&run.from).map_or(0, |held| {
            let limit = limit.saturating_sub(memory - held.memory());
            run.datagrams().filter(|packet| held.push(packet, (), limit)).count()
        });
        self.count_dropped(count - kept);
    }

    fn ask(&mut self, host: &mut Host, from: Path, matter: Matter) {
        let ticket = host.new_key();
        self.strangers.get_or_insert_default().cases.push(Case { ticket, from, matter });
        host.questions.push_back(Question { stream: self.key, from, ticket });
    }

    /// A firewall may move the stream to the peer's new path, and otherwise has a veto on roaming.
    pub(super) fn on_peer_moved(&mut self, host: &mut Host, challenge: Box<Challenge>) {
        let cases = self.strangers.iter().flat_map(|strangers| &strangers.cases);
        let is_asking = cases.into_iter().any(|case| matches!(case.matter, Matter::Move { .. }));
        if self.screening == Screening::RefuseAll {
            self.end_challenge(host, &challenge, true);
        } else if !is_asking && host.sockets.contains_key(&challenge.path.socket) {
            let (from, before) = (challenge.path, self.paths().current());
            self.ask(host, from, Matter::Move { challenge, before });
        }
    }

    fn refuse(&mut self, host: &mut Host, source: &Path, packets: usize) {
        let (strangers, from) = (self.strangers.get_or_insert_default(), source.addr);
        strangers.refused += packets as u64;
        // Once for each source in a row, so that a flood does not become a flood of logs.
        if strangers.last_refused.replace((from, host.now)).is_none_or(|(last, _)| last != from) {
            host.events.push_back(Event::Log(Log::Refused { id: self.id, from }));
        }
    }

    fn note_accepted(&mut self, host: &mut Host, source: Path) {
        let last = self.strangers.get_or_insert_default().last_accepted.replace(source);
        if last.is_none_or(|last| !last.is(&source)) {
            self.post(host, StreamEvent::PathAccepted(source));
        }
    }
}
