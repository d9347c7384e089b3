//! The machine's network interfaces, and their watcher.

use std::ffi::{c_char, c_int, c_void};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::task::JoinHandle;
#[cfg(feature = "interfaces")]
use udx::interfaces::{self, Interface, Watcher};

use crate::args::{self, Growable, Report};
use crate::boundary::{Failure, Result, count, status};
use crate::codes::UDX_EOF;
use crate::deadline::Deadline;
use crate::flags::{UDX_HANDLE_WATCHER, UDX_READY_READ};
use crate::instance::Instance;
use crate::os::{sockaddr_storage, ssize_t};
use crate::types::udx_t;
use crate::wait::Base;
#[cfg(not(feature = "interfaces"))]
use crate::without::interfaces::{self, Interface, Watcher};
use crate::{addr, handle};

/// One address of a network interface. An interface with several is listed once for each.
#[repr(C)]
pub struct udx_interface_t {
    /// sizeof(udx_interface_t). In an array, set it in the first.
    size: usize,
    /// With port 0. A link-local IPv6 address has its scope, so any of them can be bound.
    address: sockaddr_storage,
    /// The number that stands for the interface in IPv6 multicast, or 0 if the system gives none.
    index: u32,
    /// 1 for the loopback interface, and otherwise 0.
    is_internal: u32,
    /// Such as "eth0".
    name: [c_char; 64],
}

// SAFETY: it is integers, the size first.
unsafe impl Growable for udx_interface_t {}

impl From<&Interface> for udx_interface_t {
    fn from(interface: &Interface) -> Self {
        let (index, mut address) = (interface.index(), SocketAddr::new(interface.address(), 0));
        if let SocketAddr::V6(v6) = &mut address
            && v6.ip().is_unicast_link_local()
        {
            v6.set_scope_id(index);
        }
        let mut name = [0; 64];
        let [text @ .., _nul] = &mut name;
        text.iter_mut().zip(interface.name().bytes()).for_each(|(to, from)| *to = from as c_char);
        let is_internal = interface.is_internal().into();
        Self { size: 0, address: addr::storage(address), index, is_internal, name }
    }
}

unsafe fn give_list(
    list: &[Interface],
    interfaces: *mut udx_interface_t,
    capacity: usize,
) -> Result<usize> {
    if capacity == 0 {
        return Ok(list.len());
    }
    let mut report = Report::new("interfaces", interfaces)?;
    list.iter().take(capacity).for_each(|interface| report.write(interface.into()));
    Ok(list.len().min(capacity))
}

/// Tells when the list of interfaces changes.
pub struct udx_watcher_t {
    base: Base,
    watcher: Arc<Watcher>,
    /// The wait for the next change. It needs tokio's timers, so it is a task.
    change: Mutex<Option<JoinHandle<udx::Result<bool>>>>,
}

impl handle::Handle for udx_watcher_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

impl udx_watcher_t {
    fn poll_changed(&self, cx: &mut Context) -> Poll<Result<()>> {
        let (mut change, watcher) = (self.change.lock(), self.watcher.clone());
        let task = match &mut *change {
            Some(task) => task,
            none => {
                let changed = async move { Ok(watcher.changed().await?.is_some()) };
                none.insert(self.base.instance.spawn(changed)?)
            }
        };
        let has_changed = ready!(Pin::new(task).poll(cx));
        *change = None;
        Poll::Ready(has_changed??.then_some(()).ok_or(Failure::bare(UDX_EOF)))
    }
}

/// Lists the addresses of the interfaces that are up and running, in order of index.
///
/// Here and in udx_watcher_new, a library built without the feature `interfaces` gives UDX_EINVAL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_interfaces(
    interfaces: *mut udx_interface_t,
    capacity: usize,
) -> ssize_t {
    count(|| give_list(&interfaces::list()?, interfaces, capacity))
}

/// Starts watching from the present list. With UDX_OPTION_NO_THREADS, it starts a thread.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_new(
    udx: *mut udx_t,
    watcher: *mut *mut udx_watcher_t,
) -> c_int {
    status(|| {
        let (out, udx) = (args::out_pointer("watcher", watcher)?, handle::get(udx)?);
        let watcher = Arc::new(udx.instance.enter(|| Ok(Watcher::new()?))?);
        *out = handle::give(Arc::new_cyclic(|this| udx_watcher_t {
            base: Base::new(&udx.instance, UDX_HANDLE_WATCHER, this),
            watcher,
            change: Mutex::default(),
        }));
        Ok(())
    })
}

/// Waits until the list has changed since this last succeeded, or returns UDX_EOF once the watcher
/// is closed. Several changes may come as one.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_changed(
    watcher: *mut udx_watcher_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let this = handle::get(watcher)?;
        this.base.poll(UDX_READY_READ, Deadline::new(timeout_ms)?, |cx| this.poll_changed(cx))
    })
}

/// As udx_interfaces, for the list that the watcher saw last.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_current(
    watcher: *const udx_watcher_t,
    interfaces: *mut udx_interface_t,
    capacity: usize,
) -> ssize_t {
    count(|| give_list(&handle::get(watcher)?.watcher.current(), interfaces, capacity))
}

/// Stops looking for changes until the watcher is resumed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_pause(watcher: *mut udx_watcher_t) -> c_int {
    status(|| handle::get(watcher).map(|this| this.watcher.pause()))
}

/// Ends a pause. A change made meanwhile is then reported.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_resume(watcher: *mut udx_watcher_t) -> c_int {
    status(|| handle::get(watcher).map(|this| this.watcher.resume()))
}

/// Stops watching for good. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_close(watcher: *mut udx_watcher_t) -> c_int {
    status(|| handle::get(watcher).map(|this| this.watcher.close()))
}

/// Stops watching, and frees the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_free(watcher: *mut udx_watcher_t) {
    handle::free(watcher, |this| {
        this.base.retire();
        this.watcher.close();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_set_user_data(
    watcher: *mut udx_watcher_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(watcher).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_watcher_user_data(watcher: *const udx_watcher_t) -> *mut c_void {
    handle::pointer(watcher, |this| this.base.user_data())
}
