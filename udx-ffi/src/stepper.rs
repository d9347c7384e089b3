//! Moves the packets of a `udx_t` without threads, for the program's loop or for a call that waits.

use std::ffi::c_int;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use parking_lot::Mutex;
use udx::Driver;

use crate::alarm::{Alarm, Lead};
use crate::boundary::{Failure, Result};
use crate::callbacks;
use crate::deadline::Deadline;
use crate::os::{self, POLLIN, POLLOUT, pollfd};

pub struct Stepper {
    /// Never held over a wait.
    driver: Mutex<Driver>,
    pub alarm: Arc<Alarm>,
    waker: Waker,
}

/// What to wait for before the next step.
pub struct Plan {
    pub descriptors: Vec<pollfd>,
    pub timeout: Option<Duration>,
}

impl Plan {
    /// As `poll` takes it. It is rounded up, or the loop would spin through the last millisecond.
    pub fn timeout_ms(&self) -> c_int {
        let ms = |timeout: Duration| timeout.as_nanos().div_ceil(1_000_000).try_into();
        self.timeout.map_or(-1, |timeout| ms(timeout).unwrap_or(c_int::MAX))
    }
}

impl Stepper {
    pub fn new(driver: Driver) -> io::Result<Self> {
        let alarm = Alarm::new()?;
        Ok(Self { driver: Mutex::new(driver), waker: alarm.clone().into(), alarm })
    }

    pub fn prepare_program(&self) -> Plan {
        self.prepare(self.alarm.arm_program())
    }

    pub fn step_program(&self, polled: &[pollfd]) {
        self.alarm.disarm_program();
        self.step(polled);
        // The step may have set a timer that a call, asleep on another thread, does not know of.
        self.alarm.wake_calls();
    }

    /// Polls and steps until `is_over`, or until the deadline. Whatever makes `is_over` true must
    /// then wake the alarm's calls.
    pub fn run_until(&self, deadline: Deadline, is_over: impl Fn() -> bool) -> Result<()> {
        let mut outcome = Ok(());
        while outcome.is_ok() {
            callbacks::run_held();
            let seen = self.alarm.wakes();
            if is_over() || deadline.has_passed() {
                break;
            } else if let Some(lead) = self.alarm.lead_or_follow(seen, deadline) {
                outcome = self.poll_and_step(&lead, deadline);
            }
        }
        // The timers are the program's again. Were it woken after each step, its own steps would
        // wake this call in turn, and neither would ever sleep.
        self.alarm.wake_program();
        outcome
    }

    fn poll_and_step(&self, lead: &Lead, deadline: Deadline) -> Result<()> {
        let mut plan = self.prepare(lead.bell);
        plan.timeout = plan.timeout.into_iter().chain([deadline.remaining()]).min();
        let timeout_ms = plan.timeout_ms();
        let polled = os::poll(&mut plan.descriptors, timeout_ms);
        lead.disarm();
        match polled {
            Ok(()) => self.step(&plan.descriptors),
            Err(cause) if cause.kind() == ErrorKind::Interrupted => {}
            Err(cause) => return Err(Failure::os("poll the sockets", &cause)),
        }
        Ok(())
    }

    fn prepare(&self, bell: c_int) -> Plan {
        let mut driver = self.driver.lock();
        let timeout = driver.prepare(&self.waker);
        let sockets = driver.descriptors().iter().map(|socket| {
            let events = if socket.wants_write() { POLLIN | POLLOUT } else { POLLIN };
            pollfd { fd: os::raw(socket), events, revents: 0 }
        });
        let bell = pollfd { fd: bell as _, events: POLLIN, revents: 0 };
        Plan { descriptors: [bell].into_iter().chain(sockets).collect(), timeout }
    }

    /// With an empty list, every socket is tried.
    fn step(&self, polled: &[pollfd]) {
        let mut ready = Vec::from_iter(polled.iter().filter(|it| it.revents != 0).map(|it| it.fd));
        ready.sort_unstable();
        let mut driver = self.driver.lock();
        driver.step(|socket| polled.is_empty() || ready.binary_search(&os::raw(socket)).is_ok());
    }
}
