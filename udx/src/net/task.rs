//! The tokio task that drives a socket.

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::{Instant, Sleep, sleep};

use super::Udx;
use super::socket_io::SocketIo;
use crate::engine::Work;
use crate::error::Error;
use crate::proto::Time;

/// Deadlines are re-examined at least this often, which keeps them within tokio's range.
const MAX_SLEEP: Duration = Duration::from_secs(24 * 3600);

struct Task {
    udx: Arc<Udx>,
    io: Arc<SocketIo>,
    sleep: Pin<Box<Sleep>>,
    /// The deadline that `sleep` runs to, which may be earlier than is needed by now.
    sleeps_until: Option<Time>,
    /// Whether other tasks must run before the next turn. A yield costs a system call, so it is put
    /// off, and saved if the driver finds nothing to do.
    owes_yield: bool,
}

pub fn spawn(udx: Arc<Udx>, io: Arc<SocketIo>) {
    let sleep = Box::pin(sleep(MAX_SLEEP));
    tokio::spawn(Task { udx, io, sleep, sleeps_until: None, owes_yield: false }.run());
}

impl Task {
    async fn run(mut self) {
        let mut is_busy = false;
        while let Work::Turn { is_timer_due } = poll_fn(|cx| self.poll_work(cx)).await {
            if self.owes_yield {
                yield_now().await;
            }
            // Tokio hears of packets only between tasks, so a busy thread must look for itself.
            // Otherwise a timer would fire over an ACK that is lying in the socket.
            let has_received = match self.io.receive(&self.udx, is_busy || is_timer_due) {
                Ok(has_received) => has_received,
                Err(cause) => return self.io.fail(&self.udx, cause),
            };
            // The readers go first, so that the ACK can ride on a reply.
            let lets_readers_reply = has_received && self.udx.lock().engine.has_ready(self.io.key);
            if lets_readers_reply {
                yield_now().await;
            }
            is_busy = self.io.respond(&self.udx, is_timer_due);
            self.owes_yield = !lets_readers_reply && (has_received || is_busy || is_timer_due);
        }
    }

    fn poll_work(&mut self, cx: &mut Context) -> Poll<Work> {
        let was_backed_up = self.io.is_backed_up();
        let is_ready = self.io.backend.read().as_ref().is_some_and(|backend| {
            backend.poll_recv_ready(cx).is_ready()
                || was_backed_up && backend.poll_send_ready(cx).is_ready()
        });
        let mut locked = self.udx.lock();
        let now = locked.now();
        // A queue that has only just begun takes a turn, after which its room is waited for.
        let is_ready = is_ready || self.io.is_backed_up() && !was_backed_up;
        let work = self.io.poll_work(&mut locked, now, is_ready, cx.waker());
        drop(locked);
        let Work::Sleep { deadline } = work else { return Poll::Ready(work) };
        self.owes_yield = false;
        deadline.into_iter().for_each(|deadline| self.wake_at(deadline, now, cx));
        Poll::Pending
    }

    fn wake_at(&mut self, deadline: Time, now: Time, cx: &mut Context) {
        // Resetting costs a lock and often a system call, so a sleep that ends early is let be.
        if self.sleep.is_elapsed() || self.sleeps_until.is_none_or(|until| deadline < until) {
            self.sleep.as_mut().reset(Instant::now() + (deadline - now).min(MAX_SLEEP));
            self.sleeps_until = Some(deadline);
        }
        if self.sleep.as_mut().poll(cx).is_ready() {
            cx.waker().wake_by_ref();
        }
    }
}

/// Also runs when tokio drops the task, so that nobody waits on a socket that nothing drives.
impl Drop for Task {
    fn drop(&mut self) {
        self.io.tear_down(&self.udx, Error::Shutdown);
    }
}
