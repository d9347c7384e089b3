//! Which firewall hooks are running. Those of one `udx_t` take turns, and a call that ends a hook's
//! use waits for it. The list is the process's, since a hook may call into another `udx_t`.

use std::cell::Cell;
use std::{iter, ptr};

use parking_lot::{Condvar, Mutex};

use crate::callbacks;

/// Names one run of a hook.
type Ticket = u64;

struct Run {
    ticket: Ticket,
    /// The addresses of its instance and its stream.
    owners: [usize; 2],
    /// The run that this hook is waiting for.
    awaits: Option<Ticket>,
}

struct Runs {
    list: Vec<Run>,
    last_ticket: Ticket,
}

static RUNS: Mutex<Runs> = Mutex::new(Runs { list: Vec::new(), last_ticket: 0 });
static ENDED: Condvar = Condvar::new();

thread_local! {
    static CURRENT: Cell<Option<Ticket>> = const { Cell::new(None) };
}

impl Runs {
    fn of(&self, owner: usize) -> Option<Ticket> {
        self.list.iter().find(|run| run.owners.contains(&owner)).map(|run| run.ticket)
    }

    fn get(&self, ticket: Ticket) -> Option<&Run> {
        self.list.iter().find(|run| run.ticket == ticket)
    }

    /// Whether `ticket` is this thread's run, or cannot end until that has.
    fn depends_on_current(&self, ticket: Ticket) -> bool {
        iter::successors(Some(ticket), |&ticket| self.get(ticket)?.awaits)
            .any(|ticket| Some(ticket) == CURRENT.get())
    }
}

fn address<T>(owner: &T) -> usize {
    ptr::from_ref(owner).addr()
}

/// Whether this thread is in a callback of any kind.
pub fn is_in_hook() -> bool {
    CURRENT.get().is_some() || callbacks::is_running()
}

/// While it lives, this thread is running a stream's hook.
pub struct Turn(Ticket);

impl Turn {
    /// Waits until no other hook of the instance is running.
    pub fn take<I, S>(instance: &I, stream: &S) -> Self {
        let (mut runs, owners) = (RUNS.lock(), [address(instance), address(stream)]);
        ENDED.wait_while(&mut runs, |runs| runs.of(owners[0]).is_some());
        runs.last_ticket += 1;
        let ticket = runs.last_ticket;
        runs.list.push(Run { ticket, owners, awaits: None });
        CURRENT.set(Some(ticket));
        Self(ticket)
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        CURRENT.set(None);
        RUNS.lock().list.retain(|run| run.ticket != self.0);
        ENDED.notify_all();
    }
}

/// Waits for the running hook of an instance or a stream, unless that would be for ever.
pub fn wait_for<T>(owner: &T) {
    let mut runs = RUNS.lock();
    let awaited = runs.of(address(owner)).filter(|&ticket| !runs.depends_on_current(ticket));
    let Some(awaited) = awaited else { return };
    if let Some(own) = runs.list.iter_mut().find(|run| Some(run.ticket) == CURRENT.get()) {
        own.awaits = Some(awaited);
    }
    ENDED.wait_while(&mut runs, |runs| runs.get(awaited).is_some());
}
