//! Taking the streams that peers dial.

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::sync::Arc;
use std::task::{Context, Poll};

use parking_lot::Mutex;
use udx::{Listener, Socket, Stream};

use crate::boundary::{Failure, Result, status};
use crate::codes::UDX_EOF;
use crate::deadline::Deadline;
use crate::flags::{UDX_HANDLE_LISTENER, UDX_READY_READ};
use crate::instance::Instance;
use crate::os::sockaddr_storage;
use crate::types::{Registry, udx_socket_t, udx_stream_t};
use crate::wait::Base;
use crate::{addr, args, handle};

/// Takes the streams that peers dial on one socket.
pub struct udx_listener_t {
    base: Base,
    registry: Arc<Registry>,
    local_addr: SocketAddr,
    /// `None` once it is closed.
    listener: Mutex<Option<Listener>>,
}

impl handle::Handle for udx_listener_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

impl udx_listener_t {
    fn poll_accept(&self, cx: &mut Context) -> Poll<Result<(Stream, SocketAddr)>> {
        let listener = self.listener.lock();
        listener.as_ref().ok_or(Failure::bare(UDX_EOF))?.poll_accept(cx).map_err(Into::into)
    }

    fn socket(&self) -> Option<Socket> {
        self.listener.lock().as_ref().map(|listener| listener.socket().clone())
    }

    fn close(&self) {
        *self.listener.lock() = None;
        self.base.wake();
    }
}

/// Starts to answer dials, with room for `backlog` streams that wait to be accepted, or with 0 for
/// 1,024. While that is full, dials are not taken and keep trying. The socket still carries other
/// streams and plain datagrams, and can dial too. The listener keeps it open, even if its handle is
/// freed. Both ends need this library: for udx-native, use udx_stream_connect.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_listen(
    socket: *mut udx_socket_t,
    backlog: c_int,
    listener: *mut *mut udx_listener_t,
) -> c_int {
    status(|| {
        let (out, via) = (args::out_pointer("listener", listener)?, handle::get(socket)?);
        let listener = match args::narrow("backlog", backlog)? {
            0 => via.socket.listen()?,
            backlog => via.socket.listen_with_backlog(backlog)?,
        };
        *out = handle::give(Arc::new_cyclic(|this| udx_listener_t {
            base: Base::new(&via.base.instance, UDX_HANDLE_LISTENER, this),
            registry: via.registry.clone(),
            local_addr: listener.local_addr(),
            listener: Mutex::new(Some(listener)),
        }));
        Ok(())
    })
}

/// Takes the next stream, which is connected, roams and has a keepalive. `from` may be NULL. The
/// result is UDX_EOF after udx_listener_close, and UDX_ESOCKETCLOSED once the socket is closing.
/// Nothing that a peer does makes it fail.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_accept(
    listener: *mut udx_listener_t,
    stream: *mut *mut udx_stream_t,
    from: *mut sockaddr_storage,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (out, this) = (args::out_pointer("stream", stream)?, handle::get(listener)?);
        let (stream, source) =
            this.base
                .poll(UDX_READY_READ, Deadline::new(timeout_ms)?, |cx| this.poll_accept(cx))?;
        args::store(from, || addr::storage(source));
        *out = handle::give(udx_stream_t::new(&this.base.instance, &this.registry, stream));
        Ok(())
    })
}

/// Gives the socket that it listens on, which is NULL if that handle has been freed or the listener
/// closed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_socket(
    listener: *const udx_listener_t,
    socket: *mut *mut udx_socket_t,
) -> c_int {
    status(|| {
        let (out, this) = (args::out_pointer("socket", socket)?, handle::get(listener)?);
        if let Some(socket) = this.socket() {
            *out = this.registry.socket_pointer(&socket);
        }
        Ok(())
    })
}

/// Gives that socket's address.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_local_addr(
    listener: *const udx_listener_t,
    addr: *mut sockaddr_storage,
) -> c_int {
    status(|| {
        args::out("addr", addr)?.write(addr::storage(handle::get(listener)?.local_addr));
        Ok(())
    })
}

/// Stops answering dials, and resets the streams that have not been accepted. It leaves the socket
/// and the other streams alone. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_close(listener: *mut udx_listener_t) -> c_int {
    status(|| handle::get(listener).map(|this| this.close()))
}

/// Closes the listener, and frees the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_free(listener: *mut udx_listener_t) {
    handle::free(listener, |this| {
        this.base.retire();
        this.close();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_set_user_data(
    listener: *mut udx_listener_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(listener).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_listener_user_data(listener: *const udx_listener_t) -> *mut c_void {
    handle::pointer(listener, |this| this.base.user_data())
}
