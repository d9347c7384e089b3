//! Working memory, kept for each thread because sockets and streams come by the hundred.

use std::cell::Cell;
use std::ops::{Deref, DerefMut};
use std::thread::LocalKey;

pub type Spare<T> = Cell<Option<Box<T>>>;

/// The thread's own, which goes back when this is dropped. A nested call gets a new one.
pub struct Scratch<T: 'static> {
    value: Option<Box<T>>,
    home: &'static LocalKey<Spare<T>>,
}

impl<T: Default> Scratch<T> {
    pub fn take(home: &'static LocalKey<Spare<T>>) -> Self {
        Self { value: Some(home.try_with(Cell::take).ok().flatten().unwrap_or_default()), home }
    }
}

impl<T> Deref for Scratch<T> {
    type Target = T;

    fn deref(&self) -> &T {
        self.value.as_ref().expect("only `drop` takes it")
    }
}

impl<T> DerefMut for Scratch<T> {
    fn deref_mut(&mut self) -> &mut T {
        self.value.as_mut().expect("only `drop` takes it")
    }
}

impl<T> Drop for Scratch<T> {
    fn drop(&mut self) {
        // A thread that is exiting has no use for it.
        let _ = self.home.try_with(|home| home.set(self.value.take()));
    }
}
