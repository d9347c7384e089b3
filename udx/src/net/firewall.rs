//! Puts the engine's questions to the application's hooks.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use super::{Locked, Socket, Stream, Udx};
use crate::engine::{Question, Screening};
use crate::error::Error;

pub type Hook = dyn Fn(Stranger) + Send + Sync;

/// A question that is open. Dropping it gives the verdict.
pub struct Stranger {
    pub stream: Arc<Stream>,
    pub socket: Socket,
    pub question: Question,
    pub is_accepted: bool,
}

impl Drop for Stranger {
    fn drop(&mut self) {
        self.stream
            .udx
            .lock()
            .timed(|engine, now| engine.judge(now, self.question, self.is_accepted));
    }
}

impl Stream {
    pub fn set_firewall(&self, firewall: Option<(Screening, Arc<Hook>)>) {
        let mut locked = self.udx.lock();
        let (state, effects) = locked.with_effects();
        let (stream, _) = state.engine.stream_for_io(self.key);
        stream.set_screening(firewall.as_ref().map_or(Screening::RefuseAll, |it| it.0));
        effects.unused_hooks.extend(match firewall {
            Some((_, hook)) if stream.is_closed() => Some(hook),
            Some((_, hook)) => state.hooks.insert(self.key, hook),
            None => state.hooks.remove(&self.key),
        });
    }
}

/// Calls each hook that has a question, between two takings of the lock.
pub fn ask<'a>(udx: &'a Arc<Udx>, mut locked: Locked<'a>) -> Locked<'a> {
    while let Some(question) = locked.engine.poll_question() {
        let hook = locked.hooks.get(&question.stream).cloned();
        let stream = Stream::retain(udx, &mut locked, question.stream);
        let socket = locked.socket(question.from.socket);
        drop(locked);
        let stranger = Stranger { stream: stream.clone(), socket, question, is_accepted: false };
        // The closure owns the hook, since dropping the last reference to it is user code too.
        if catch_unwind(AssertUnwindSafe(move || hook.map(|hook| hook(stranger)))).is_err() {
            stream.update(|stream, host| stream.abort(host, Error::FirewallPanicked));
        }
        drop(stream);
        locked = udx.lock();
    }
    locked
}
