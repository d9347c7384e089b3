//! The one task of a socket. Each turn receives, fires timers and sends, a bounded amount of each.

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::{Instant, Sleep, sleep};

use super::receive::{receive, with_scratch};
use super::socket::Socket;
use crate::error::Error;
use crate::proto::Time;

/// What may be sent in a turn: some 100 µs of work, after which ACKs are due a look.
const SEND_BUDGET: usize = 256 << 10;
/// What a system call costs, in bytes that could have been copied instead.
const SEND_COST: usize = 4 << 10;
const TIMERS_PER_TURN: usize = 256;
/// How long a socket that has no streams left may spend on repeating their last words.
const MAX_CLOSING: Duration = Duration::from_millis(2500);
/// Deadlines are re-examined at least this often, which keeps them within tokio's range.
const MAX_SLEEP: Duration = Duration::from_secs(24 * 3600);

pub struct Driver {
    socket: Arc<Socket>,
    sleep: Pin<Box<Sleep>>,
    /// The deadline that `sleep` runs to, which may be earlier than is needed by now.
    sleeps_until: Option<Time>,
    /// Set once the socket is closing and its last stream has gone.
    closes_by: Option<Time>,
    /// Whether other tasks must run before the next turn. A yield costs a system call, so it is put
    /// off, and saved if the driver finds nothing to do.
    owes_yield: bool,
}

impl Driver {
    pub fn new(socket: Arc<Socket>) -> Self {
        let sleep = Box::pin(sleep(MAX_SLEEP));
        Self { socket, sleep, sleeps_until: None, closes_by: None, owes_yield: false }
    }

    pub async fn run(mut self) {
        let mut is_busy = false;
        while !self.is_finished() {
            self.watch_uplink();
            let is_timer_due = poll_fn(|cx| self.poll_work(cx)).await;
            if self.owes_yield {
                yield_now().await;
            }
            // Tokio hears of packets only between tasks, so a busy thread must look for itself.
            // Otherwise a timer would fire over an ACK that is lying in the socket.
            let has_received = match receive(&self.socket, is_busy || is_timer_due) {
                Ok(has_received) => has_received,
                Err(cause) => return self.socket.fail(cause),
            };
            // The readers go first, so that the ACK can ride on a reply.
            let lets_readers_reply = has_received && self.socket.schedule.lock().has_ready();
            if lets_readers_reply {
                yield_now().await;
            }
            self.socket.flush_backlog();
            self.fire_timers();
            // The uplink goes first, so that an ACK can ride on the data that it lets through.
            is_busy = self.serve_uplink() | self.serve();
            self.owes_yield = !lets_readers_reply && (has_received || is_busy || is_timer_due);
        }
    }

    /// Takes over the timer for the streams that wait for the uplink. One that queues later than
    /// this causes another turn.
    fn watch_uplink(&self) {
        if self.socket.udx.uplink_deadline().is_some() && !self.socket.is_backed_up() {
            self.socket.udx.watch_uplink(self.socket.key());
        }
    }

    /// Ready when there is something to do, with whether that includes a timer.
    fn poll_work(&mut self, cx: &mut Context) -> Poll<bool> {
        let is_backed_up = self.socket.is_backed_up();
        let is_socket_ready =
            self.socket.udp.read().as_ref().is_none_or(|udp| udp.poll_recv_ready(cx).is_ready())
                || is_backed_up && self.socket.poll_send_ready(cx).is_ready();
        let now = self.socket.udx.now();

        let is_watcher = self.socket.udx.uplink_watcher() == self.socket.key() && !is_backed_up;
        let uplink = is_watcher.then(|| self.socket.udx.uplink_deadline()).flatten();

        let mut schedule = self.socket.schedule.lock();
        let deadline = [schedule.next_timer(), uplink, self.closes_by].into_iter().flatten().min();
        let is_timer_due = deadline.is_some_and(|deadline| deadline <= now);
        if is_socket_ready
            || is_timer_due
            || schedule.is_poked()
            || schedule.has_ready() && !is_backed_up
        {
            schedule.set_driver(None);
            return Poll::Ready(is_timer_due);
        }
        schedule.set_driver(Some(cx.waker()));
        drop(schedule);
        self.owes_yield = false;
        if let Some(deadline) = deadline {
            self.wake_at(deadline, now, cx);
        }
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

    fn fire_timers(&self) {
        let now = self.socket.udx.now();
        self.socket.fire_linger_timers(now, TIMERS_PER_TURN);
        for _ in 0..TIMERS_PER_TURN {
            let Some(stream) = self.socket.schedule.lock().pop_due(now) else { return };
            stream.handle_timeout(now);
        }
    }

    /// Lets through the streams, of any socket, whose wait for the uplink is over. Returns whether
    /// that was much work.
    fn serve_uplink(&self) -> bool {
        let (udx, mut spent) = (&self.socket.udx, 0);
        while spent < SEND_BUDGET && udx.uplink_deadline().is_some() && !self.socket.is_backed_up()
        {
            let now = udx.now();
            let (admitted, turn, quota) = udx.with_uplink(|uplink| {
                (uplink.first_flights.pop_due(now), uplink.cap.pop_due(now), uplink.cap.quantum())
            });
            if admitted.is_none() && turn.is_none() {
                break;
            }
            admitted.iter().for_each(|stream| stream.admit(now));
            if let Some((stream, start)) = turn {
                let sent = with_scratch(|it| stream.transmit_capped(start, quota, &mut it.batch));
                udx.with_uplink(|uplink| uplink.cap.on_sent(now, sent));
                spent += sent;
            }
            spent += SEND_COST;
        }
        spent >= SEND_BUDGET / 4
    }

    /// Gives the streams a batch each, in their fair order. Returns whether that was much work.
    fn serve(&self) -> bool {
        let mut spent = 0;
        while spent < SEND_BUDGET && !self.socket.is_backed_up() {
            let Some((stream, start, waiting)) = self.socket.schedule.lock().pop() else { break };
            spent += SEND_COST + with_scratch(|it| stream.transmit(start, waiting, &mut it.batch));
        }
        spent >= SEND_BUDGET / 4
    }

    fn is_finished(&mut self) -> bool {
        let is_poked = self.socket.schedule.lock().take_poke();
        if is_poked && self.closes_by.is_none() && self.socket.is_done() {
            self.closes_by = Some(self.socket.udx.now() + MAX_CLOSING);
            self.socket.start_final_repeats();
        }
        let Some(deadline) = self.closes_by else { return is_poked && self.socket.is_closed() };
        let has_more_to_say = self.socket.has_lingering() || self.socket.is_backed_up();
        !has_more_to_say || self.socket.is_closed() || self.socket.udx.now() >= deadline
    }
}

/// Also runs when tokio drops the task, so that nobody waits on a socket that nothing drives.
impl Drop for Driver {
    fn drop(&mut self) {
        self.socket.tear_down(Error::Shutdown);
    }
}
