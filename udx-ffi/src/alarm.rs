//! Wakes those who sleep on the sockets of a `udx_t` without threads: the program's loop, and the
//! calls that wait. One such call at a time leads, which is to say that it polls and steps. The
//! others follow, and look again after each of its steps.

use std::ffi::c_int;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::task::Wake;

use parking_lot::{Condvar, Mutex};

use crate::deadline::Deadline;
use crate::os::{self, PipeReader, PipeWriter};

/// A descriptor that ends a `poll`. While nobody sleeps, ringing it costs no system call.
struct Bell {
    pipe: (PipeReader, PipeWriter),
    is_armed: bool,
    /// Whether the pipe holds its one byte, so that neither end can block.
    has_rung: bool,
}

impl Bell {
    fn new() -> io::Result<Self> {
        Ok(Self { pipe: os::pipe()?, is_armed: false, has_rung: false })
    }

    fn arm(&mut self) -> c_int {
        self.has_rung = self.has_rung && self.pipe.0.read_exact(&mut [0]).is_err();
        self.is_armed = true;
        os::descriptor(&self.pipe.0)
    }

    fn ring(&mut self) {
        if self.is_armed && !self.has_rung {
            self.has_rung = self.pipe.1.write_all(&[0]).is_ok();
        }
    }
}

pub struct Alarm {
    state: Mutex<State>,
    leader_left: Condvar,
}

struct State {
    program: Bell,
    leader: Bell,
    has_leader: bool,
    /// Read before a call looks, so that a wake-up between that and its sleep is not missed.
    wakes: u64,
}

/// The right to poll and step for the calls that wait.
pub struct Lead<'a> {
    alarm: &'a Alarm,
    pub bell: c_int,
}

impl Alarm {
    pub fn new() -> io::Result<Arc<Self>> {
        let (program, leader) = (Bell::new()?, Bell::new()?);
        let state = Mutex::new(State { program, leader, has_leader: false, wakes: 0 });
        Ok(Arc::new(Self { state, leader_left: Condvar::new() }))
    }

    /// Returns the descriptor that wakes the program's loop.
    pub fn arm_program(&self) -> c_int {
        self.state.lock().program.arm()
    }

    pub fn disarm_program(&self) {
        self.state.lock().program.is_armed = false;
    }

    pub fn wake_program(&self) {
        self.state.lock().program.ring();
    }

    pub fn wake_calls(&self) {
        let mut state = self.state.lock();
        state.wakes += 1;
        state.leader.ring();
    }

    pub fn wakes(&self) -> u64 {
        self.state.lock().wakes
    }

    /// Takes the lead, or else returns once the caller should look again.
    pub fn lead_or_follow(&self, seen: u64, deadline: Deadline) -> Option<Lead<'_>> {
        let mut state = self.state.lock();
        if state.wakes != seen {
            return None;
        } else if state.has_leader {
            deadline.wait(&self.leader_left, &mut state);
            return None;
        }
        state.has_leader = true;
        Some(Lead { alarm: self, bell: state.leader.arm() })
    }
}

impl Wake for Alarm {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        self.wake_calls();
        self.wake_program();
    }
}

impl Lead<'_> {
    pub fn disarm(&self) {
        self.alarm.state.lock().leader.is_armed = false;
    }
}

impl Drop for Lead<'_> {
    fn drop(&mut self) {
        self.alarm.state.lock().has_leader = false;
        self.alarm.leader_left.notify_all();
    }
}
