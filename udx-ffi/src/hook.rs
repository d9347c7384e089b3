//! Which hooks are running. The firewalls of one `udx_t` take turns, as do the log's messages, and a
//! call that ends a hook's use waits for it. One list for the process shows every cycle of waits.

use std::cell::Cell;
use std::{iter, ptr};

use parking_lot::{Condvar, Mutex, MutexGuard};

use crate::callbacks;

/// Names one run of a hook.
type Ticket = u64;

struct Run {
    ticket: Ticket,
    /// The addresses of its instance and its stream. For the log hook, both are its sink's.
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

/// While it lives, this thread is running a hook.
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
        let mut runs = RUNS.lock();
        runs.list.retain(|run| run.ticket != self.0);
        ENDED.notify_all();
        // Or a thread with much to log could keep `between_runs` out.
        MutexGuard::unlock_fair(runs);
    }
}

/// Waits for the owner's running hook, unless that would be for ever. Returns whether it did.
fn await_run(runs: &mut MutexGuard<Runs>, owner: usize) -> bool {
    let awaited = runs.of(owner).filter(|&ticket| !runs.depends_on_current(ticket));
    let Some(awaited) = awaited else { return false };
    if let Some(own) = runs.list.iter_mut().find(|run| Some(run.ticket) == CURRENT.get()) {
        own.awaits = Some(awaited);
    }
    ENDED.wait_while(runs, |runs| runs.get(awaited).is_some());
    true
}

/// Waits for the running hook of an instance or a stream, unless that would be for ever.
pub fn wait_for<T>(owner: &T) {
    await_run(&mut RUNS.lock(), address(owner));
}

/// Makes a change while the owner's hook is not running, or is held up by this thread.
pub fn between_runs<T>(owner: &T, change: impl FnOnce()) {
    let mut runs = RUNS.lock();
    while await_run(&mut runs, address(owner)) {}
    change();
}
