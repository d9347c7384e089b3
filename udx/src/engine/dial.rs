//! Listening and dialling: the greetings that open a stream. `docs/protocol.md` specifies them.

use std::time::Duration;

use super::socket::cookies::CookieCheck;
use super::socket::dials::{ConfirmReply, HelloReply};
use super::{Chore, Engine, Event, FirstNumbers, Host, StreamKey};
use crate::datagram::Fill;
use crate::error::{Error, Result};
use crate::proto::{Path, SocketKey, Time};
use crate::wire::{Flags, Greeting, Header, Party, Reason, Refusal, Seq, Step};

const FIRST_RETRY: Duration = Duration::from_millis(200);
/// A peer that dials back later, through a NAT, finds ours open and waits no longer than this.
const MAX_RETRY: Duration = Duration::from_secs(1);
/// A first HELLO that found no room is tried far more often than a repeat, and so goes ahead.
const ROOM_RETRY: Duration = Duration::from_millis(25);

pub(super) struct Dial {
    path: Path,
    party: Party,
    /// The pause after the last HELLO, once one has left.
    interval: Option<Duration>,
    /// The sum of the pauses. Time in which this process did not run is not the peer's fault.
    waited: Duration,
    timer: Time,
    answer: Option<Result<Answer>>,
}

pub(super) enum Answer {
    /// It is confirmed only once the caller takes it, so that a cancelled dial opens nothing.
    Welcomed(Greeting, Path),
    /// The peer was dialling too, and went first.
    Joined(StreamKey),
}

impl Engine {
    /// Starts a dial, which must end with an answer from `poll_dial` or with `cancel_dial`.
    pub fn dial(&mut self, now: Time, path: Path, fill: Option<Fill>) -> Result<StreamKey> {
        let seq = self.host.random.draw() as u32;
        let key = self.add_stream(now, None, FirstNumbers { seq, ack: 0 })?;
        let (party, socket) =
            (Party { id: self.stream(key).id(), seq }, self.host.socket(path.socket));
        if let Err(error) = socket.check_open() {
            self.discard_stream(key);
            return Err(error);
        }
        socket.dials.start(path.addr, party, key);
        let dial =
            Dial { path, party, interval: None, waited: Duration::ZERO, timer: now, answer: None };
        self.host.dials.insert(key, dial);
        self.host.retry_dial(key, fill);
        Ok(key)
    }

    /// The stream that the dial has led to, with one handle. `Event::News` tells when to ask again.
    pub fn poll_dial(&mut self, now: Time, key: StreamKey) -> Option<Result<StreamKey>> {
        let answer = self.host.dials.get_mut(&key)?.answer.take()?;
        self.host.now = now;
        self.host.withdraw_dial(key);
        let stream = answer.and_then(|answer| match answer {
            Answer::Joined(stream) => Ok(stream),
            Answer::Welcomed(welcome, path) => {
                let (stream, host) = self.stream_mut(now, key);
                let confirm = Greeting { step: Step::Confirm, ..welcome };
                stream.establish(host, path, welcome.listener, Some(confirm)).map(|()| key)
            }
        });
        if !matches!(stream, Ok(stream) if stream == key) {
            self.discard_stream(key);
        }
        Some(stream)
    }

    /// Does nothing to a dial that `poll_dial` has answered.
    pub fn cancel_dial(&mut self, now: Time, key: StreamKey) {
        self.host.now = now;
        let Some(dial) = self.host.withdraw_dial(key) else { return };
        if let Some(Ok(Answer::Joined(stream))) = dial.answer {
            self.discard_stream(stream);
        }
        self.discard_stream(key);
    }

    pub(super) fn handle_greeting(&mut self, greeting: &Greeting, from: &Path) {
        match greeting.step {
            // A socket that is closing has no listener and no dials, so it resets the dialler.
            Step::Confirm => self.handle_confirm(greeting, from),
            _ if self.host.socket(from.socket).is_closing() => {}
            Step::Hello => self.host.handle_hello(greeting, from),
            Step::Welcome => self.handle_welcome(greeting, from),
        }
    }

    fn handle_welcome(&mut self, welcome: &Greeting, from: &Path) {
        let now = self.host.now;
        match self.host.socket(from.socket).dials.on_welcome(now, from.addr, welcome.dialler) {
            Some(key) => self.host.answer_dial(key, Ok(Answer::Welcomed(*welcome, *from))),
            None => self.with_connection(welcome.dialler.id, |connection, _| {
                connection.handle_welcome(now, welcome, from);
            }),
        }
    }

    fn handle_confirm(&mut self, confirm: &Greeting, from: &Path) {
        if !self.host.check_cookie(confirm, from) {
            return;
        }
        let socket = self.host.socket(from.socket);
        let own_dial = match socket.dials.on_confirm(from.addr, confirm.dialler) {
            ConfirmReply::Accept => None,
            ConfirmReply::Join(key) => Some(key),
            ConfirmReply::Wait => return,
            ConfirmReply::Reset => return self.host.reset_dialler(confirm, from),
        };
        socket.cookies.spend(confirm);
        match (self.open_confirmed(confirm, from), own_dial) {
            (stream, Some(key)) => self.host.answer_dial(key, stream.map(Answer::Joined)),
            (Ok(stream), None) => {
                self.host.socket(from.socket).dials.enqueue(stream);
                self.host.events.push_back(Event::Acceptable(from.socket));
            }
            (Err(_), None) => {}
        }
    }

    fn open_confirmed(&mut self, confirm: &Greeting, from: &Path) -> Result<StreamKey> {
        let (now, Greeting { dialler, listener, .. }) = (self.host.now, *confirm);
        let numbers = FirstNumbers { seq: listener.seq, ack: dialler.seq };
        let key = self.add_stream(now, Some(listener.id), numbers)?;
        let (stream, host) = self.stream_mut(now, key);
        let established = stream.establish(host, *from, dialler, None);
        established.map(|()| key).inspect_err(|_| self.discard_stream(key))
    }

    /// Resets the streams that were never accepted.
    pub fn stop_listening(&mut self, now: Time, socket: SocketKey) {
        self.host.now = now;
        self.host.stop_listening(socket);
    }
}

impl Host {
    /// Sends HELLO, or gives up if it has been sent for long enough.
    pub(super) fn retry_dial(&mut self, key: StreamKey, fill: Option<Fill>) {
        let Some(&Dial { path, party, interval, waited, .. }) = self.dials.get(&key) else {
            return;
        };
        let (now, limit) = (self.now, self.settings.timeout);
        if waited >= limit {
            let is_backlog_full =
                self.socket(path.socket).dials.has_met_full_backlog(path.addr, party);
            let error = Error::NoAnswer { addr: path.addr, after: waited, is_backlog_full };
            return self.answer_dial(key, Err(error));
        }
        let was_heard = self.uplink.peers.get(now, path.addr).is_some();
        let has_room = self.socket(path.socket).admit_hello(now, path.addr.ip(), was_heard, fill);
        if has_room {
            // The rank changes if the socket starts or stops listening.
            let hello = Greeting::hello(party, self.rank_on(&path)).to_bytes();
            self.outbox.push_owned(&hello, &path, interval.is_none().then_some(key));
        }
        // The jitter keeps a thousand dials from repeating in step.
        let first = has_room.then(|| FIRST_RETRY.mul_f32(1.0 + (party.id % 256) as f32 / 1024.0));
        let interval = interval.map(|last| MAX_RETRY.min(last * 2)).or(first);
        let wait = interval.unwrap_or(ROOM_RETRY).min(limit / 4).min(limit - waited);
        let (waited, timer) = (waited + wait, now + wait);
        self.dials.insert(key, Dial { path, party, interval, waited, timer, answer: None });
        self.set_timer(path.socket, key, None, Some(timer));
    }

    pub(super) fn answer_dial(&mut self, key: StreamKey, answer: Result<Answer>) {
        let Some(mut dial) = self.withdraw_dial(key) else { return };
        if answer.is_ok() {
            self.socket(dial.path.socket).hellos.on_answered(dial.path.addr.ip());
        }
        dial.answer.get_or_insert(answer);
        self.dials.insert(key, dial);
        self.events.push_back(Event::News(key));
    }

    /// Takes the dial out of every table.
    fn withdraw_dial(&mut self, key: StreamKey) -> Option<Dial> {
        let dial = self.dials.remove(&key)?;
        super::shrink(&mut self.dials);
        self.socket(dial.path.socket).dials.cancel(dial.path.addr, dial.party);
        self.set_timer(dial.path.socket, key, Some(dial.timer), None);
        Some(dial)
    }

    pub(super) fn stop_listening(&mut self, socket: SocketKey) {
        let unaccepted = self.socket(socket).dials.stop_listening();
        self.chores.extend(unaccepted.into_iter().map(Chore::Discard));
        self.events.push_back(Event::Acceptable(socket));
    }

    /// It differs from peer to peer, so that it does not give a socket away as it moves about.
    fn rank_on(&mut self, path: &Path) -> u64 {
        let random = self.secret.sign((path.socket, path.addr));
        self.socket(path.socket).dials.rank(random)
    }

    fn handle_hello(&mut self, hello: &Greeting, from: &Path) {
        let (now, dialler, rank) = (self.now, hello.dialler, self.rank_on(from));
        let dials = &mut self.socket(from.socket).dials;
        let greeting = match dials.on_hello(now, from.addr, dialler, rank.cmp(&hello.cookie)) {
            None => return,
            Some(HelloReply::BacklogFull) => {
                let (reason, id, proof) = (Reason::BacklogFull, dialler.id, dialler.seq.into());
                return self.refuse(Refusal { reason, id, proof }, from);
            }
            Some(HelloReply::Hello(own)) => Greeting::hello(own, rank),
            Some(HelloReply::Welcome) => {
                let listener = Party { id: self.unused_id(), seq: self.random.draw() as u32 };
                let cookie =
                    self.socket(from.socket).cookies.make(now, from.addr, dialler, listener);
                Greeting { step: Step::Welcome, dialler, listener, cookie }
            }
        };
        self.outbox.push(&greeting.to_bytes(), from);
    }

    /// Returns whether the cookie can open a stream, having told the dialler if it cannot.
    fn check_cookie(&mut self, confirm: &Greeting, from: &Path) -> bool {
        let (now, id, proof) = (self.now, confirm.listener.id, confirm.cookie);
        match self.socket(from.socket).cookies.check(now, from.addr, confirm) {
            CookieCheck::Good => return true,
            CookieCheck::Moved(cookie) => {
                let welcome = Greeting { step: Step::Welcome, cookie, ..*confirm };
                self.outbox.push(&welcome.to_bytes(), from);
            }
            // It is also bad once it has opened its stream, which then speaks for itself.
            CookieCheck::Bad if self.ids.contains(id) => {}
            CookieCheck::Bad => {
                self.refuse(Refusal { reason: Reason::UnknownStream, id, proof }, from)
            }
        }
        false
    }

    /// Sends what the stream that was promised would have, had it been opened and destroyed.
    fn reset_dialler(&mut self, Greeting { dialler, listener, .. }: &Greeting, to: &Path) {
        let (id, seq, ack) = (dialler.id, Seq(listener.seq), Seq(dialler.seq));
        self.outbox
            .push_header(&Header { flags: Flags::DESTROY, id, seq, ack, ..Header::default() }, to);
    }

    /// Sends `refusal` if the socket has ever listened, and has not sent too many of late.
    pub(super) fn refuse(&mut self, refusal: Refusal, to: &Path) {
        let (now, socket) = (self.now, self.socket(to.socket));
        if socket.dials.has_listened() && socket.refusals.spend(now, refusal.proof != 0) {
            self.outbox.push(&refusal.to_bytes(), to);
        }
    }
}
