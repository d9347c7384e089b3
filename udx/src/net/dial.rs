//! Listening and dialling.

use std::net::SocketAddr;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, timeout_at};

use super::socket::{Answer, Path, Socket};
use super::stream::{Stream, StreamOptions, Unclaimed};
use super::wait;
use crate::error::{Error, Result};
use crate::policy::{ConfirmReply, CookieCheck, HelloReply};
use crate::wire::{Flags, Greeting, Header, Party, Reason, Refusal, Seq, Step};

const FIRST_RETRY: Duration = Duration::from_millis(200);
/// A peer that dials back later, through a NAT, finds ours open and waits no longer than this.
const MAX_RETRY: Duration = Duration::from_secs(1);
/// A first HELLO that found no room is tried far more often than a repeat, and so goes ahead.
const ROOM_RETRY: Duration = Duration::from_millis(25);

/// Withdraws a dial when its caller has gone.
struct Pending<'a> {
    path: &'a Path,
    party: Party,
}

impl Drop for Pending<'_> {
    fn drop(&mut self) {
        let caller = self.path.socket.dials.lock().cancel(self.path.addr, self.party);
        drop(caller);
    }
}

impl Socket {
    pub fn listen(&self, backlog: usize) -> Result<()> {
        self.check_open()?;
        let is_first = self.dials.lock().listen(backlog);
        if is_first { Ok(()) } else { Err(Error::AlreadyListening(self.local_addr())) }
    }

    pub async fn accept(&self) -> Result<Arc<Stream>> {
        let next =
            || self.dials.lock().accept().map(Ok).or_else(|| self.check_open().err().map(Err));
        wait::until(&self.dial_arrived, next).await.map(Unclaimed::claim)
    }

    pub async fn dial(self: &Arc<Self>, addr: SocketAddr) -> Result<Arc<Stream>> {
        let path = self.path_to(addr)?;
        let seq = self.udx.random() as u32;
        let stream = Unclaimed::new(Stream::open(&self.udx, None, StreamOptions { seq, ack: 0 })?);
        let (party, (caller, answer)) = (Party { id: stream.id(), seq }, oneshot::channel());
        self.dials.lock().start(path.addr, party, caller);
        let pending = Pending { path: &path, party };
        // After the dial is registered, so that a close cannot slip in between.
        self.check_open()?;
        match pending.call(answer).await? {
            Answer::Accepted(accepted) => Ok(accepted.claim()),
            Answer::Welcomed(welcome, path) => {
                let confirm = Greeting { step: Step::Confirm, ..welcome };
                stream.establish(path, welcome.listener, Some(confirm))?;
                Ok(stream.claim())
            }
        }
    }

    /// Returns `false` if the datagram is the application's.
    pub(super) fn handle_greeting(self: &Arc<Self>, datagram: &[u8], from: &Path) -> bool {
        let Some(greeting) = Greeting::parse(datagram).filter(|_| self.dials.lock().is_used())
        else {
            return false;
        };
        match greeting.step {
            // A socket that is closing has no listener and no dials, so it resets the dialler.
            Step::Confirm => drop(self.on_confirm(&greeting, from)),
            _ if self.check_open().is_err() => {}
            Step::Hello => self.on_hello(&greeting, from),
            Step::Welcome => self.on_welcome(greeting, from),
        }
        true
    }

    /// It differs from peer to peer, so that it does not give a socket away as it moves about.
    fn rank_towards(&self, peer: SocketAddr) -> u64 {
        let random = self.udx.secret.sign((self.key(), peer));
        self.dials.lock().rank(random)
    }

    fn on_hello(&self, hello: &Greeting, from: &Path) {
        let (now, dialler, rank) = (self.udx.now(), hello.dialler, self.rank_towards(from.addr));
        let reply = self.dials.lock().on_hello(now, from.addr, dialler, rank.cmp(&hello.cookie));
        let greeting = match reply {
            None => return,
            Some(HelloReply::BacklogFull) => {
                let (reason, id, proof) = (Reason::BacklogFull, dialler.id, dialler.seq.into());
                return self.refuse(Refusal { reason, id, proof }, from);
            }
            Some(HelloReply::Hello(own)) => Greeting::hello(own, rank),
            Some(HelloReply::Welcome) => {
                let listener = Party { id: self.unused_id(), seq: self.udx.random() as u32 };
                let cookie = self.cookies.lock().make(now, from.addr, dialler, listener);
                Greeting { step: Step::Welcome, dialler, listener, cookie }
            }
        };
        // The dialler asks again.
        let _ = from.send_greeting(greeting);
    }

    fn on_welcome(&self, welcome: Greeting, from: &Path) {
        let caller = self.dials.lock().on_welcome(self.udx.now(), from.addr, welcome.dialler);
        if let Some(caller) = caller {
            return drop(caller.send(Answer::Welcomed(welcome, from.clone())));
        }
        let dialled = self.udx.ids.lock().get(welcome.dialler.id).cloned();
        dialled.iter().for_each(|stream| stream.renew_cookie(welcome, from));
    }

    fn unused_id(&self) -> u32 {
        loop {
            let id = self.udx.random() as u32;
            if !self.udx.ids.lock().contains(id) {
                return id;
            }
        }
    }

    fn on_confirm(&self, confirm: &Greeting, from: &Path) -> Option<()> {
        self.check_cookie(confirm, from)?;
        let Greeting { dialler, listener, .. } = *confirm;
        let reply = self.dials.lock().on_confirm(from.addr, dialler);
        let caller = match reply {
            ConfirmReply::Accept => None,
            ConfirmReply::Join(caller) => Some(caller),
            ConfirmReply::Wait => return None,
            ConfirmReply::Reset => return self.reset_dialler(confirm, from).ok(),
        };
        self.cookies.lock().spend(confirm);
        let options = StreamOptions { seq: listener.seq, ack: dialler.seq };
        let stream = Unclaimed::new(Stream::open(&self.udx, Some(listener.id), options).ok()?);
        stream.establish(from.clone(), dialler, None).ok()?;
        if let Some(caller) = caller {
            return caller.send(Answer::Accepted(stream)).ok();
        }
        let unwanted = self.dials.lock().enqueue(stream);
        self.dial_arrived.notify_waiters();
        unwanted.is_none().then_some(())
    }

    /// Returns `None` unless the cookie can open a stream, having told the dialler why not.
    fn check_cookie(&self, confirm: &Greeting, from: &Path) -> Option<()> {
        let check = self.cookies.lock().check(self.udx.now(), from.addr, confirm);
        let (id, proof) = (confirm.listener.id, confirm.cookie);
        match check {
            CookieCheck::Good => return Some(()),
            CookieCheck::Moved(cookie) => {
                let _ = from.send_greeting(Greeting { step: Step::Welcome, cookie, ..*confirm });
            }
            CookieCheck::Bad => {
                // It is also bad once it has opened its stream, which then speaks for itself.
                if !self.udx.ids.lock().contains(id) {
                    self.refuse(Refusal { reason: Reason::UnknownStream, id, proof }, from);
                }
            }
        }
        None
    }

    /// Sends what the stream that was promised would have, had it been opened and destroyed.
    fn reset_dialler(&self, confirm: &Greeting, to: &Path) -> Result<()> {
        let Greeting { dialler, listener, .. } = *confirm;
        let (id, seq, ack, mut reset) =
            (dialler.id, Seq(listener.seq), Seq(dialler.seq), Vec::new());
        Header { flags: Flags::DESTROY, id, seq, ack, ..Header::default() }.write(&mut reset);
        self.send(to.envelope(reset.len()), &reset)
    }
}

impl Pending<'_> {
    /// Sends HELLO until it is answered.
    async fn call(self, answer: oneshot::Receiver<Answer>) -> Result<Answer> {
        let socket = &self.path.socket;
        // The rank changes if the socket starts or stops listening.
        let hello = || Greeting::hello(self.party, socket.rank_towards(self.path.addr));
        let limit = socket.udx.settings.timeout;
        let mut has_left = self.path.send_hello(hello())?;
        // The jitter keeps a thousand dials from repeating in step.
        let mut interval = FIRST_RETRY.mul_f32(1.0 + (self.party.id % 256) as f32 / 1024.0);
        let (mut answer, mut waited) = (pin!(answer), Duration::ZERO);
        while waited < limit {
            let wait =
                if has_left { interval } else { ROOM_RETRY }.min(limit / 4).min(limit - waited);
            if let Ok(answer) = timeout_at(Instant::now() + wait, &mut answer).await {
                self.path.on_hello_answered();
                return answer
                    .map_err(|_| socket.check_open().err().unwrap_or(Error::SocketClosed));
            }
            waited += wait;
            if has_left {
                interval = MAX_RETRY.min(interval * 2);
                let _ = self.path.send_hello(hello());
            } else {
                has_left = self.path.send_hello(hello())?;
            }
        }
        let is_backlog_full = socket.dials.lock().has_met_full_backlog(self.path.addr, self.party);
        Err(Error::NoAnswer { addr: self.path.addr, after: waited, is_backlog_full })
    }
}
