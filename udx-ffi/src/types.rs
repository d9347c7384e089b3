//! The handles that refer to each other, and what they hold. The doc comments of the `udx_*` types
//! are the header's.

#![allow(non_camel_case_types)]

use std::collections::HashMap;
use std::ffi::{c_int, c_void};
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicPtr};
use std::sync::{Arc, Weak};

use parking_lot::Mutex;
use udx::{Channel, ChannelHandle, Path, Socket, Stranger, Stream, StreamHandle};

use crate::addr;
use crate::flags::{UDX_HANDLE_CHANNEL, UDX_HANDLE_STREAM};
use crate::handle::Handle;
use crate::instance::Instance;
use crate::mode::Mode;
use crate::os::sockaddr_storage;
use crate::wait::Base;

/// A table of stream ids, the sockets that those streams use, and any threads that drive them.
pub struct udx_t {
    pub instance: Arc<Instance>,
    pub registry: Arc<Registry>,
    pub user_data: AtomicPtr<c_void>,
}

impl Handle for udx_t {
    fn instance(&self) -> &Instance {
        &self.instance
    }
}

/// A UDP socket that carries any number of streams, and plain datagrams beside them.
pub struct udx_socket_t {
    pub base: Base,
    pub registry: Arc<Registry>,
    pub socket: Socket,
}

impl Handle for udx_socket_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

/// A reliable, ordered stream of bytes in both directions. Once it has died, calls fail with the
/// code that it died of, though what had arrived can still be read first.
pub struct udx_stream_t {
    pub base: Base,
    pub registry: Arc<Registry>,
    pub stream: StreamHandle,
    /// Locked for one poll at a time, and never while a call waits.
    pub mode: Mutex<Mode>,
    pub writers: Writers,
    pub hook: Mutex<Hook>,
    /// Those that await a verdict, with their tickets. The Rust API bounds their number.
    pub strangers: Mutex<Vec<(u64, Stranger)>>,
}

impl Handle for udx_stream_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

impl udx_stream_t {
    pub fn new(instance: &Arc<Instance>, registry: &Arc<Registry>, stream: Stream) -> Arc<Self> {
        let this = Arc::new_cyclic(|this| Self {
            base: Base::new(instance, UDX_HANDLE_STREAM, this),
            registry: registry.clone(),
            stream: stream.handle(),
            mode: Mutex::new(Mode::Plain(stream)),
            writers: Writers::default(),
            hook: Mutex::default(),
            strangers: Mutex::default(),
        });
        registry.streams.lock().insert(this.stream.clone(), Arc::downgrade(&this));
        this
    }
}

/// A reliable, ordered stream of bytes in both directions, among others that one udx_stream_t
/// carries. A lost packet delays only the channels with data in it, and a reader that stalls stops
/// only its own writer.
pub struct udx_channel_t {
    pub base: Base,
    pub channel: ChannelHandle,
    /// Locked for one poll at a time, and never while a call waits.
    pub io: Mutex<Channel>,
    pub writers: Writers,
}

impl Handle for udx_channel_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

impl udx_channel_t {
    pub fn new(instance: &Arc<Instance>, channel: Channel) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            base: Base::new(instance, UDX_HANDLE_CHANNEL, this),
            channel: channel.handle(),
            io: Mutex::new(channel),
            writers: Writers::default(),
        })
    }
}

/// What lets several threads write, where the Rust API allows one.
#[derive(Default)]
pub struct Writers {
    /// Held over the polls of one write, which no other write may come between, though a read may.
    pub turn: Mutex<()>,
    /// Whether the writes that were waiting at the shutdown have been woken.
    pub has_ended: AtomicBool,
}

/// The way back from the Rust API's handles to C's, for those of one `udx_t` that C has not freed.
#[derive(Default)]
pub struct Registry {
    pub sockets: Mutex<HashMap<Socket, Weak<udx_socket_t>>>,
    pub streams: Mutex<HashMap<StreamHandle, Weak<udx_stream_t>>>,
}

impl Registry {
    pub fn find_socket(&self, socket: &Socket) -> Option<Arc<udx_socket_t>> {
        self.sockets.lock().get(socket).and_then(Weak::upgrade)
    }

    /// C's pointer to the socket, or null if it has been freed.
    pub fn socket_pointer(&self, socket: &Socket) -> *mut udx_socket_t {
        self.sockets.lock().get(socket).map_or(ptr::null(), Weak::as_ptr).cast_mut()
    }
}

/// A way to a peer. This struct will not grow.
#[repr(C)]
pub struct udx_path_t {
    /// The peer's address, as the socket sees it.
    remote_addr: sockaddr_storage,
    /// The local socket, or NULL if its handle has been freed.
    socket: *mut udx_socket_t,
}

impl udx_path_t {
    pub fn new(registry: &Registry, path: Option<&Path>) -> Self {
        Self {
            remote_addr: addr::storage(path.map(Path::remote_addr)),
            socket: path.map_or(ptr::null_mut(), |path| registry.socket_pointer(path.socket())),
        }
    }
}

/// Decides on a packet for `stream` from outside its path. Anything but UDX_ACCEPT refuses it.
/// `from` lasts until the hook returns, as does its socket even if another thread frees it.
pub type udx_firewall_t = Option<
    unsafe extern "C" fn(
        stream: *mut udx_stream_t,
        from: *const udx_path_t,
        context: *mut c_void,
    ) -> c_int,
>;

/// Tells of a source whose packets for `stream` wait until udx_stream_judge is given `ticket`.
/// `from` lasts until the hook returns, so copy what you need of it.
pub type udx_deferred_firewall_t = Option<
    unsafe extern "C" fn(
        stream: *mut udx_stream_t,
        from: *const udx_path_t,
        ticket: u64,
        context: *mut c_void,
    ),
>;

/// A stream's firewall. It has at most one of the two functions.
#[derive(Clone, Copy, Default)]
pub struct Hook {
    pub immediate: udx_firewall_t,
    pub deferred: udx_deferred_firewall_t,
    pub context: *mut c_void,
}

// SAFETY: the header says that the hook gets its context on whichever thread moves the packets.
unsafe impl Send for Hook {}
