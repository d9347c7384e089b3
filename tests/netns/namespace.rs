//! Runs a test where it can change the network without touching the machine's.
//!
//! Namespaces belong to a thread and pass to the threads and processes that it starts. So each
//! test gets a thread, tests run side by side, and the kernel cleans up when the thread ends.

use std::ffi::CStr;
use std::marker::PhantomData;
use std::process::Command;
use std::time::Duration;
use std::{io, panic, ptr, thread};

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// Proof that the test is isolated. It cannot leave its thread.
pub struct Namespace(PhantomData<*const ()>);

/// Runs `test` on a single-threaded runtime in new network and mount namespaces, with only
/// loopback up.
pub fn run(test: impl AsyncFnOnce(&Namespace) + Send) {
    let isolated = || {
        let namespace = Namespace::enter();
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let limited = async { tokio::time::timeout(TIME_LIMIT, test(&namespace)).await };
        runtime.block_on(limited).expect("the test ends in time");
    };
    if let Err(failure) = thread::scope(|scope| scope.spawn(isolated).join()) {
        panic::resume_unwind(failure);
    }
}

impl Namespace {
    fn enter() -> Self {
        // SAFETY: the call takes no pointer and affects only this thread.
        let status = unsafe { libc::unshare(libc::CLONE_NEWNET | libc::CLONE_NEWNS) };
        assert_eq!(status, 0, "cannot make namespaces (not root?): {}", io::Error::last_os_error());
        // Without this, later mounts would spread back to the machine.
        mount(c"none", c"/", libc::MS_REC | libc::MS_PRIVATE);
        let namespace = Self(PhantomData);
        namespace.ip("link set lo up");
        namespace
    }

    /// Runs `ip` with these space-separated arguments, and fails the test if it fails.
    #[track_caller]
    pub fn ip(&self, arguments: &str) {
        iproute2("ip", arguments);
    }

    /// As [`ip`](Self::ip), for `tc`.
    #[track_caller]
    pub fn tc(&self, arguments: &str) {
        iproute2("tc", arguments);
    }

    /// Turns on one of this namespace's settings, such as `ipv4/ip_forward`.
    pub fn enable(&self, setting: &str) {
        std::fs::write(format!("/proc/sys/net/{setting}"), "1").unwrap();
    }

    /// Adds two interfaces, joined as by a cable, and brings them up. They have no addresses, not
    /// even link-local ones, which would appear at a time of the kernel's choosing.
    pub fn add_link(&self, one: &str, other: &str) {
        self.ip(&format!("link add {one} type veth peer name {other}"));
        for end in [one, other] {
            self.ip(&format!("link set {end} addrgenmode none"));
            self.ip(&format!("link set {end} up"));
        }
        // The kernel marks a link as running a little later, unless it is asked about it.
        for end in [one, other] {
            self.ip(&format!("link show {end}"));
        }
    }

    /// Covers `directory` with an empty, writable one that only this test sees.
    pub fn hide(&self, directory: &CStr) {
        mount(c"tmpfs", directory, 0);
    }
}

#[track_caller]
fn iproute2(tool: &str, arguments: &str) {
    let output = Command::new(tool).args(arguments.split_whitespace()).output();
    let output = output.expect("iproute2 is installed");
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{tool} {arguments}: {complaint}");
}

fn mount(kind: &CStr, target: &CStr, flags: libc::c_ulong) {
    // SAFETY: the strings are terminated and outlive the call, and the last argument may be null.
    let status =
        unsafe { libc::mount(kind.as_ptr(), target.as_ptr(), kind.as_ptr(), flags, ptr::null()) };
    assert_eq!(status, 0, "cannot mount on {target:?}: {}", io::Error::last_os_error());
}
