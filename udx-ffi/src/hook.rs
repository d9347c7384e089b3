//! Firewall hooks take turns.

use std::cell::Cell;

thread_local! {
    static IS_IN_HOOK: Cell<bool> = const { Cell::new(false) };
}

pub fn is_in_hook() -> bool {
    IS_IN_HOOK.get()
}

pub fn mark<T>(hook: impl FnOnce() -> T) -> T {
    IS_IN_HOOK.set(true);
    let answer = hook();
    IS_IN_HOOK.set(false);
    answer
}
