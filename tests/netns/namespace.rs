//! Runs a test where it can change the network without touching the machine's.
//!
//! Namespaces belong to a thread and pass to the threads and processes that it starts. So each
//! test gets a thread, tests run side by side, and the kernel cleans up when the thread ends.

use std::ffi::CStr;
use std::fs::File;
use std::marker::PhantomData;
use std::os::fd::AsRawFd;
use std::process::Command;
use std::time::Duration;
use std::{io, panic, ptr, thread};

/// Turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(60);

/// The network of one host, and proof that the test is isolated. It cannot leave its thread.
pub struct Namespace {
    network: File,
    _thread: PhantomData<*const ()>,
}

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
        unshare(libc::CLONE_NEWNS);
        // Without this, later mounts would spread back to the machine.
        mount(c"none", c"/", libc::MS_REC | libc::MS_PRIVATE);
        Self::enter_network()
    }

    fn enter_network() -> Self {
        unshare(libc::CLONE_NEWNET);
        let namespace = Self { network: present_network(), _thread: PhantomData };
        namespace.ip("link set lo up");
        namespace
    }

    /// Makes the network of another host, with only loopback up.
    pub fn add_host(&self) -> Self {
        self.inside(Self::enter_network)
    }

    /// Runs `action` on this host. The sockets and processes that it makes stay there.
    pub fn inside<T>(&self, action: impl FnOnce() -> T) -> T {
        let before = present_network();
        switch_to(&self.network);
        let result = action();
        switch_to(&before);
        result
    }

    /// Runs `tool` with these space-separated arguments, and fails the test if it fails.
    #[track_caller]
    pub fn call(&self, tool: &str, arguments: &str) {
        let output = self.inside(|| Command::new(tool).args(arguments.split_whitespace()).output());
        let output = output.unwrap_or_else(|error| panic!("cannot run {tool}: {error}"));
        let complaint = String::from_utf8_lossy(&output.stderr);
        assert!(output.status.success(), "{tool} {arguments}: {complaint}");
    }

    #[track_caller]
    pub fn ip(&self, arguments: &str) {
        self.call("ip", arguments);
    }

    #[track_caller]
    pub fn tc(&self, arguments: &str) {
        self.call("tc", arguments);
    }

    /// Turns on one of this namespace's settings, such as `ipv4/ip_forward`.
    pub fn enable(&self, setting: &str) {
        self.inside(|| std::fs::write(format!("/proc/sys/net/{setting}"), "1")).unwrap();
    }

    /// As [`add_link_to`](Self::add_link_to), with both ends on this host.
    pub fn add_link(&self, one: &str, other: &str) {
        self.add_link_to(one, self, other);
    }

    /// Adds two interfaces, joined as by a cable, and brings them up. They have no addresses, not
    /// even link-local ones, which would appear at a time of the kernel's choosing.
    pub fn add_link_to(&self, near: &str, host: &Self, far: &str) {
        let there = format!("/proc/{}/fd/{}", std::process::id(), host.network.as_raw_fd());
        self.ip(&format!("link add {near} type veth peer name {far} netns {there}"));
        let ends = [(self, near), (host, far)];
        for (host, end) in ends {
            host.ip(&format!("link set {end} addrgenmode none"));
            host.ip(&format!("link set {end} up"));
        }
        // The kernel marks a link as running a little later, unless it is asked about it.
        for (host, end) in ends {
            host.ip(&format!("link show {end}"));
        }
    }

    /// Covers `directory` with an empty, writable one that only this test sees.
    pub fn hide(&self, directory: &CStr) {
        mount(c"tmpfs", directory, 0);
    }
}

fn unshare(kind: libc::c_int) {
    // SAFETY: the call takes no pointer and affects only this thread.
    let status = unsafe { libc::unshare(kind) };
    assert_eq!(status, 0, "cannot make namespaces (not root?): {}", io::Error::last_os_error());
}

fn present_network() -> File {
    File::open("/proc/thread-self/ns/net").unwrap()
}

fn switch_to(network: &File) {
    // SAFETY: the call takes no pointer and affects only this thread.
    let status = unsafe { libc::setns(network.as_raw_fd(), libc::CLONE_NEWNET) };
    assert_eq!(status, 0, "cannot switch networks: {}", io::Error::last_os_error());
}

fn mount(kind: &CStr, target: &CStr, flags: libc::c_ulong) {
    // SAFETY: the strings are terminated and outlive the call, and the last argument may be null.
    let status =
        unsafe { libc::mount(kind.as_ptr(), target.as_ptr(), kind.as_ptr(), flags, ptr::null()) };
    assert_eq!(status, 0, "cannot mount on {target:?}: {}", io::Error::last_os_error());
}
