//! The queue of readiness events, and the descriptor that shows whether it has any.

use std::collections::BTreeMap;
use std::ffi::{c_int, c_void};
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicPtr, Ordering::SeqCst};
use std::task::Wake;

use parking_lot::{Condvar, Mutex};

use crate::alarm::Alarm;
use crate::boundary::{Failure, Result};
use crate::codes::{UDX_EAGAIN, UDX_ESHUTDOWN};
use crate::deadline::Deadline;
use crate::os::{self, PipeReader, PipeWriter};

/// What an event says of its handle. Wakers hold it, so it can outlive the handle.
pub struct Source {
    pub kind: u32,
    pub handle: AtomicPtr<c_void>,
    pub user_data: AtomicPtr<c_void>,
    is_freed: AtomicBool,
    queue: Arc<Queue>,
}

impl Source {
    pub fn new(queue: Arc<Queue>, kind: u32, handle: *mut c_void) -> Arc<Self> {
        let (handle, user_data) = (AtomicPtr::new(handle), AtomicPtr::default());
        Arc::new(Self { kind, handle, user_data, is_freed: AtomicBool::new(false), queue })
    }

    fn key(&self) -> usize {
        self.handle.load(SeqCst).addr()
    }

    pub fn is_freed(&self) -> bool {
        self.is_freed.load(SeqCst)
    }

    pub fn post(self: &Arc<Self>, flag: u32) {
        let mut state = self.queue.state.lock();
        // Checked under the lock, so that no event can slip in behind `withdraw`.
        if !self.is_freed() {
            state.events.entry(self.key()).or_insert_with(|| (self.clone(), 0)).1 |= flag;
            state.has_news = true;
            state.update_descriptor();
            self.queue.posted.notify_one();
            self.queue.alarm.iter().for_each(Wake::wake_by_ref);
        }
    }

    /// Wakes the calls that sleep on the sockets, as those of a `udx_t` without threads do.
    pub fn wake_calls(&self) {
        self.queue.alarm.iter().for_each(|alarm| alarm.wake_calls());
    }

    /// Takes back this handle's event, and bars any more.
    pub fn withdraw(&self) {
        let mut state = self.queue.state.lock();
        self.is_freed.store(true, SeqCst);
        state.events.remove(&self.key());
        state.update_descriptor();
    }
}

pub struct Queue {
    state: Mutex<State>,
    posted: Condvar,
    alarm: Option<Arc<Alarm>>,
}

struct State {
    /// At most one for each handle, by its address, with its flags.
    events: BTreeMap<usize, (Arc<Source>, u32)>,
    /// Events are taken round-robin from this key on, so that no handle starves another.
    cursor: usize,
    /// `None` once the `udx_t` is freed.
    pipe: Option<(PipeReader, PipeWriter)>,
    /// Whether the pipe holds its one byte.
    is_readable: bool,
    /// Whether the program has asked for the descriptor. Until then its system calls are saved.
    is_watched: bool,
    /// Whether an event has been posted since `take_news`.
    has_news: bool,
    is_shut_down: bool,
}

impl State {
    fn is_ready(&self) -> bool {
        self.is_shut_down || !self.events.is_empty()
    }

    /// Neither call can block, since the pipe holds one byte or none.
    fn update_descriptor(&mut self) {
        let should_be_readable = self.is_watched && self.is_ready();
        let updated = match (&mut self.pipe, self.is_readable, should_be_readable) {
            (Some((_, writer)), false, true) => writer.write_all(&[0]),
            (Some((reader, _)), true, false) => reader.read_exact(&mut [0]),
            _ => return,
        };
        if updated.is_ok() {
            self.is_readable = should_be_readable;
        }
    }

    fn pop(&mut self) -> Option<(Arc<Source>, u32)> {
        let next = self.events.range(self.cursor..).next().or(self.events.first_key_value());
        let event = next.map(|(&key, _)| key).and_then(|key| {
            self.cursor = key + 1;
            self.events.remove(&key)
        });
        // Also with no event: on Windows the byte may not have arrived for the last attempt.
        self.update_descriptor();
        event
    }
}

impl Queue {
    pub fn new(alarm: Option<Arc<Alarm>>) -> io::Result<Arc<Self>> {
        let state = State {
            events: BTreeMap::new(),
            cursor: 0,
            pipe: Some(os::pipe()?),
            is_readable: false,
            is_watched: false,
            has_news: false,
            is_shut_down: false,
        };
        Ok(Arc::new(Self { state: Mutex::new(state), posted: Condvar::new(), alarm }))
    }

    pub fn descriptor(&self) -> Option<c_int> {
        let mut state = self.state.lock();
        state.is_watched = true;
        state.update_descriptor();
        state.pipe.as_ref().map(|(reader, _)| os::descriptor(reader))
    }

    /// Whether `next` would not wait.
    pub fn is_ready(&self) -> bool {
        self.state.lock().is_ready()
    }

    /// Whether there are events, and one has come since the last call. Older ones alone do not
    /// count, or a loop that leaves them queued would never sleep.
    pub fn take_news(&self) -> bool {
        let mut state = self.state.lock();
        std::mem::take(&mut state.has_news) && state.is_ready()
    }

    pub fn next(&self, deadline: Deadline) -> Result<(Arc<Source>, u32)> {
        let mut state = self.state.lock();
        loop {
            if let Some(event) = state.pop() {
                return Ok(event);
            } else if state.is_shut_down {
                return Err(Failure::bare(UDX_ESHUTDOWN));
            } else if deadline.has_passed() {
                return Err(Failure::bare(UDX_EAGAIN));
            }
            deadline.wait(&self.posted, &mut state);
        }
    }

    pub fn shut_down(&self) {
        let mut state = self.state.lock();
        state.is_shut_down = true;
        state.update_descriptor();
        self.posted.notify_all();
        self.alarm.iter().for_each(Wake::wake_by_ref);
    }

    pub fn close_descriptor(&self) {
        self.state.lock().pipe = None;
    }
}
