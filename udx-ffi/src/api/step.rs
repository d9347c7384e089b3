//! The program's own loop, for a udx_t without threads.

use std::ffi::c_int;

use crate::boundary::{Failure, Result, count, status};
use crate::codes::{UDX_EDEADLOCK, UDX_EMSGSIZE};
use crate::instance::Instance;
use crate::os::{pollfd, ssize_t};
use crate::stepper::Stepper;
use crate::types::udx_t;
use crate::{args, handle, hook};

fn stepper(instance: &Instance) -> Result<&Stepper> {
    let Some(stepper) = &instance.stepper else {
        return Err(Failure::invalid("the udx_t has threads: make it with UDX_OPTION_NO_THREADS"));
    };
    if hook::is_in_hook() {
        return Err(Failure::new(UDX_EDEADLOCK, "a callback may not call udx_prepare or udx_step"));
    }
    instance.check_running().map(|()| stepper)
}

/// Says what a udx_t with UDX_OPTION_NO_THREADS waits for. Call it before each wait, and udx_step
/// after. It fills `fds` for poll or WSAPoll, and returns how many it filled: one for each open
/// socket and one more. Do not read or close them. If they do not all fit, the result is
/// UDX_EMSGSIZE; with a capacity of 0, it is how many there are.
///
/// `*timeout_ms` is the longest that the wait may take, or UDX_FOREVER. It is 0 if udx_poll has an
/// event that has come since the last udx_prepare, so there is no need to watch udx_fd too. A later
/// call that makes work, on any thread, ends the wait through one of the descriptors.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_prepare(
    udx: *mut udx_t,
    fds: *mut pollfd,
    capacity: usize,
    timeout_ms: *mut c_int,
) -> ssize_t {
    count(|| {
        let (udx, room) = (handle::get(udx)?, args::out_array("fds", fds, capacity)?);
        let timeout = args::out("timeout_ms", timeout_ms)?;
        let plan = stepper(&udx.instance)?.prepare_program();
        let needed = plan.descriptors.len();
        if (1..needed).contains(&capacity) {
            let message = format!("there are {needed} descriptors, and fds holds {capacity}");
            return Err(Failure::new(UDX_EMSGSIZE, message));
        }
        // A call that only counts is followed by another, which must still hear of the event.
        let has_event = capacity > 0 && udx.instance.queue.take_news();
        timeout.write(if has_event { 0 } else { plan.timeout_ms() });
        Ok(args::fill(room, plan.descriptors.into_iter()))
    })
}

/// Receives, fires timers and sends for a udx_t with UDX_OPTION_NO_THREADS. It never blocks, and
/// does a bounded amount of work. Callbacks run within it. Take the events from udx_poll after it.
///
/// `fds` is what the wait has returned. Only `fd` and `revents` are read, the order does not
/// matter, and descriptors of your own are ignored. With a count of 0 it tries every socket, at the
/// cost of a system call each.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_step(udx: *mut udx_t, fds: *const pollfd, fd_count: usize) -> c_int {
    status(|| {
        let (udx, polled) = (handle::get(udx)?, args::array("fds", fds, fd_count)?);
        stepper(&udx.instance).map(|stepper| stepper.step_program(polled))
    })
}
