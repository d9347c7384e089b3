//! The one task of a socket. Each turn receives, fires timers and sends, a bounded amount of each.

use std::future::{Future, poll_fn};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::yield_now;
use tokio::time::{Instant, Sleep, sleep};

use super::cell::Cell;
use super::port::{Lane, Port};
use super::receive::{receive, with_scratch};
use crate::proto::Time;

/// What each lane may send in a turn: some 100 µs of work, after which ACKs are due a look.
const SEND_BUDGET: usize = 256 << 10;
/// What a system call costs, in bytes that could have been copied instead.
const SEND_COST: usize = 4 << 10;
const TIMERS_PER_TURN: usize = 256;
/// How long a socket that has no streams left may spend on their farewells.
const MAX_FAREWELL: Duration = Duration::from_millis(2500);
/// Deadlines are re-examined at least this often, which keeps them within tokio's range.
const MAX_SLEEP: Duration = Duration::from_secs(24 * 3600);

pub struct Driver {
    port: Arc<Port>,
    sleep: Pin<Box<Sleep>>,
    /// The deadline that `sleep` runs to, which may be earlier than is needed by now.
    sleeps_until: Option<Time>,
    /// Set once the socket is closing and its last stream has gone.
    closes_by: Option<Time>,
}

impl Driver {
    pub fn new(port: Arc<Port>) -> Self {
        Self { port, sleep: Box::pin(sleep(MAX_SLEEP)), sleeps_until: None, closes_by: None }
    }

    pub async fn run(mut self) {
        let mut is_busy = false;
        while !self.is_finished() {
            let is_timer_due = poll_fn(|cx| self.poll_work(cx)).await;
            // Tokio hears of packets only between tasks, so a busy thread must look for itself.
            // Otherwise a timer would fire over an ACK that is lying in the socket.
            let has_received = receive(&self.port, is_busy || is_timer_due);
            if has_received {
                // The readers go first, so that the ACK can ride on a reply.
                yield_now().await;
            }
            self.port.flush_backlog();
            self.fire_timers();
            is_busy = self.serve(Lane::Light) | self.serve(Lane::Bulk);
            if !has_received && (is_busy || is_timer_due) {
                yield_now().await;
            }
        }
    }

    /// Ready when there is something to do, with whether that includes a timer.
    fn poll_work(&mut self, cx: &mut Context) -> Poll<bool> {
        let is_backed_up = self.port.is_backed_up();
        let is_socket_ready =
            self.port.udp.read().as_ref().is_none_or(|udp| udp.poll_recv_ready(cx).is_ready())
                || is_backed_up && self.port.poll_send_ready(cx).is_ready();
        let now = self.port.node.now();

        let mut schedule = self.port.schedule.lock();
        let deadline = schedule.next_timer().into_iter().chain(self.closes_by).min();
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
        let now = self.port.node.now();
        for _ in 0..TIMERS_PER_TURN {
            let Some(cell) = self.port.schedule.lock().pop_due(now) else { return };
            cell.handle_timeout(now);
        }
    }

    /// Gives the streams of a lane a batch each in turn. Returns whether that was much work.
    fn serve(&self, lane: Lane) -> bool {
        let mut spent = 0;
        while spent < SEND_BUDGET && !self.port.is_backed_up() {
            let Some(cell) = self.port.schedule.lock().pop(lane) else { break };
            spent += SEND_COST + with_scratch(|scratch| cell.transmit(&mut scratch.batch));
        }
        spent >= SEND_BUDGET / 4
    }

    fn is_finished(&mut self) -> bool {
        let is_poked = self.port.schedule.lock().take_poke();
        if is_poked && self.closes_by.is_none() && self.port.is_done() {
            self.closes_by = Some(self.port.node.now() + MAX_FAREWELL);
            self.port.lingering_cells().iter().for_each(Cell::begin_farewell);
        }
        let Some(deadline) = self.closes_by else { return is_poked && self.port.is_closed() };
        let has_more_to_say = self.port.has_lingering() || self.port.is_backed_up();
        !has_more_to_say || self.port.is_closed() || self.port.node.now() >= deadline
    }
}

/// Also runs when tokio drops the task, so that nobody waits on a socket that nothing drives.
impl Drop for Driver {
    fn drop(&mut self) {
        self.port.tear_down();
    }
}
