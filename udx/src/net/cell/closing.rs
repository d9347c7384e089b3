//! A cell's way out: closed, lingering, forgotten.

use std::sync::Arc;

use super::{Cell, Locked, Notice, Stage};
use crate::error::{Error, Result};
use crate::net::mailbox::Mailbox;
use crate::net::port::Port;
use crate::net::wait;
use crate::proto::{Failure, Time};

impl Cell {
    /// Closes the stream at once with `error` as the reason, unless it is closed.
    pub fn abort(self: &Arc<Self>, error: Error) {
        self.lock().abort(error);
    }

    pub(in crate::net) fn on_port_lost(self: &Arc<Self>, port: &Port) {
        let mut state = self.lock();
        if state.path.as_ref().is_some_and(|path| path.port.key() == port.key()) {
            state.abort(Error::Shutdown);
        } else {
            state.release_former_paths();
        }
    }

    /// `has_dropped_data` says that the half had taken data which the application never saw.
    pub fn on_read_half_dropped(self: &Arc<Self>, has_dropped_data: bool) {
        let mut state = self.lock();
        state.has_dropped_data = has_dropped_data;
        state.on_half_dropped();
    }

    pub fn on_write_half_dropped(self: &Arc<Self>) {
        let mut state = self.lock();
        if state.leg.is_none() && state.stage == Stage::Open {
            state.connection.finish();
        }
        state.on_half_dropped();
    }

    pub fn is_closed(&self) -> bool {
        self.state.lock().stage != Stage::Open
    }

    pub async fn closed(&self) -> Result<()> {
        wait::until(&self.has_news, || self.state.lock().outcome.as_deref().cloned()).await
    }

    pub(in crate::net) fn begin_farewell(self: &Arc<Self>) {
        let (mut state, now) = (self.lock(), self.node.now());
        state.connection.begin_farewell(now);
        state.settle(now);
    }

    /// Ends the lingering of a closed stream.
    pub(in crate::net) fn forget(self: &Arc<Self>) {
        self.lock().forget();
    }
}

impl Locked<'_> {
    pub fn abort(&mut self, error: Error) {
        if self.stage == Stage::Open {
            let now = self.cell.node.now();
            self.outcome = Some(Box::new(Err(error)));
            self.connection.destroy(now);
            self.settle(now);
        }
    }

    fn on_half_dropped(&mut self) {
        let now = self.cell.node.now();
        self.halves -= 1;
        if self.halves == 0 {
            if self.leg.is_some() || self.has_dropped_data {
                self.connection.destroy(now);
            }
            self.connection.orphan(now);
            self.messages = Mailbox::default();
        }
        self.settle(now);
    }

    pub fn on_closed(&mut self, now: Time, outcome: Result<(), Failure>) {
        let outcome = match self.outcome.take() {
            Some(given) => given,
            None => Box::new(outcome.map_err(|failure| self.explain(failure, now))),
        };
        self.outcome = Some(outcome.clone());
        self.stage = Stage::Lingering;
        self.post(Notice::Closed(outcome));
        self.flush(now);

        let firewall = self.firewall.take();
        self.later(|| drop(firewall));
        self.unwire();
        self.release_former_paths();
        self.start_lingering();
    }

    fn explain(&self, failure: Failure, now: Time) -> Error {
        match failure {
            Failure::Reset => Error::Reset,
            Failure::Destroyed => Error::Destroyed,
            Failure::TimedOut { after, oversized } => {
                let last = self.strangers.as_ref().and_then(|strangers| strangers.last_refused);
                let refused = last.filter(|&(_, at)| now - at <= after).map(|(from, _)| from);
                Error::TimedOut { after, oversized, refused }
            }
        }
    }

    fn start_lingering(&mut self) {
        let Some(port) = self.path.as_ref().map(|path| path.port.clone()) else {
            return self.forget();
        };
        if port.add_lingering(self.cell) {
            let node = &self.cell.node;
            let oldest = node.table.lock().start_lingering(self.cell, node.limits.lingering);
            self.later(move || oldest.iter().for_each(Cell::forget));
        } else {
            self.forget();
        }
        // Last, so that whoever sees the socket idle finds the stream lingering and its id free.
        self.detach_from(&port);
    }

    pub fn forget(&mut self) {
        if self.stage != Stage::Lingering {
            return;
        }
        self.stage = Stage::Forgotten;
        self.set_timer(None);
        self.former_paths = Vec::new();
        self.cell.node.table.lock().remove(self.cell);
        if let Some(path) = &self.path {
            path.port.remove_lingering(self.cell);
            if !path.port.has_lingering() {
                path.port.schedule.lock().poke();
            }
        }
    }
}
