//! Opening a stream to a listener.

use std::ffi::{c_int, c_void};
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use parking_lot::Mutex;
use tokio::sync::oneshot;
use udx::Stream;

use crate::boundary::{Failure, Result, status};
use crate::codes::{UDX_ECANCELED, UDX_ENOANSWER, UDX_EOF};
use crate::deadline::Deadline;
use crate::flags::{UDX_HANDLE_DIAL, UDX_READY_CONNECTED};
use crate::instance::Instance;
use crate::os::{sockaddr, socklen_t};
use crate::task::Task;
use crate::types::{Registry, udx_socket_t, udx_stream_t};
use crate::wait::Base;
use crate::{addr, args, handle};

/// A stream that C has not been given. Merely dropped, it would look to its peer like an empty one.
struct Unclaimed(Option<Stream>);

impl Drop for Unclaimed {
    fn drop(&mut self) {
        self.0.iter().for_each(|stream| stream.destroy());
    }
}

/// A dial, which answers its peer whether or not a call waits. Dropping it leaves nothing open.
struct Attempt {
    _task: Task,
    outcome: oneshot::Receiver<udx::Result<Unclaimed>>,
}

impl Attempt {
    fn start(via: &udx_socket_t, to: SocketAddr) -> Result<Self> {
        via.base.instance.check_running()?;
        let (socket, (sender, outcome)) = (via.socket.clone(), oneshot::channel());
        let dial = async move {
            let _ = sender.send(socket.dial(to).await.map(|stream| Unclaimed(Some(stream))));
        };
        Ok(Self { _task: Task::start(dial), outcome })
    }

    fn poll(&mut self, cx: &mut Context) -> Poll<Result<Stream>> {
        let outcome = ready!(Pin::new(&mut self.outcome).poll(cx));
        let mut dialled = outcome.expect("the task lasts until it has sent")?;
        Poll::Ready(Ok(dialled.0.take().expect("a task's result is taken once")))
    }
}

/// A dial that runs in the background.
pub struct udx_dial_t {
    base: Base,
    registry: Arc<Registry>,
    /// Once it is over, what every later wait returns.
    attempt: Mutex<Result<Attempt>>,
}

impl handle::Handle for udx_dial_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

impl udx_dial_t {
    fn poll(&self, cx: &mut Context) -> Poll<Result<Stream>> {
        let mut attempt = self.attempt.lock();
        let outcome = ready!(attempt.as_mut().map_err(|failure| failure.clone())?.poll(cx));
        *attempt = Err(outcome.as_ref().err().cloned().unwrap_or(Failure::bare(UDX_EOF)));
        // Other calls may be waiting on the task that has just been let go.
        self.base.wake();
        Poll::Ready(outcome)
    }

    fn cancel(&self) {
        let mut attempt = self.attempt.lock();
        if attempt.is_ok() {
            *attempt = Err(Failure::bare(UDX_ECANCELED));
        }
        self.base.wake();
    }
}

/// Opens a stream to the listener at `addr`, in one round trip. The stream has random ids and
/// numbers, roams and has a keepalive. Two sockets that dial each other at the same time get the two
/// ends of one stream if neither listens: that is also how they punch through NATs.
///
/// When `timeout_ms` or the udx_t's own timeout runs out, the dial is given up and the result is
/// UDX_ENOANSWER. So `timeout_ms` must not be 0: an event loop or a hook uses udx_dial_start.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_socket_dial(
    socket: *mut udx_socket_t,
    addr: *const sockaddr,
    addr_len: socklen_t,
    stream: *mut *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (out, via) = (args::out_pointer("stream", stream)?, handle::get(socket)?);
        let (to, deadline) = (addr::read(addr, addr_len)?, Deadline::new(timeout_ms)?);
        if timeout_ms == 0 {
            return Err(Failure::invalid("no dial is answered in 0 ms: use udx_dial_start"));
        }
        let mut attempt = Attempt::start(&via, to)?;
        let outcome = via.base.poll_or_quit(UDX_READY_CONNECTED, deadline, |cx| attempt.poll(cx));
        let stream = outcome.ok_or_else(|| {
            Failure::new(UDX_ENOANSWER, format!("no answer from {to} in {timeout_ms} ms"))
        })??;
        *out = handle::give(udx_stream_t::new(&via.base.instance, &via.registry, stream));
        Ok(())
    })
}

/// Starts udx_socket_dial in the background. udx_dial_wait gives the result. The dial keeps the
/// socket open, even if its handle is freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_start(
    socket: *mut udx_socket_t,
    addr: *const sockaddr,
    addr_len: socklen_t,
    dial: *mut *mut udx_dial_t,
) -> c_int {
    status(|| {
        let (out, via) = (args::out_pointer("dial", dial)?, handle::get(socket)?);
        let attempt = Attempt::start(&via, addr::read(addr, addr_len)?)?;
        *out = handle::give(Arc::new_cyclic(|this| udx_dial_t {
            base: Base::new(&via.base.instance, UDX_HANDLE_DIAL, this),
            registry: via.registry.clone(),
            attempt: Mutex::new(Ok(attempt)),
        }));
        Ok(())
    })
}

/// Waits until the dial is answered, and gives its stream, which does not depend on the dial's
/// handle. If it is asked again, the result is UDX_EOF, or the same failure.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_wait(
    dial: *mut udx_dial_t,
    stream: *mut *mut udx_stream_t,
    timeout_ms: c_int,
) -> c_int {
    status(|| {
        let (out, this) = (args::out_pointer("stream", stream)?, handle::get(dial)?);
        let stream =
            this.base.poll(UDX_READY_CONNECTED, Deadline::new(timeout_ms)?, |cx| this.poll(cx))?;
        *out = handle::give(udx_stream_t::new(&this.base.instance, &this.registry, stream));
        Ok(())
    })
}

/// Makes UDX_ECANCELED the result, unless udx_dial_wait has given another. A stream that it has not
/// given is destroyed. The handle must still be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_cancel(dial: *mut udx_dial_t) -> c_int {
    status(|| handle::get(dial).map(|this| this.cancel()))
}

/// Cancels the dial, and frees the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_free(dial: *mut udx_dial_t) {
    handle::free(dial, |this| {
        this.base.retire();
        this.cancel();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_set_user_data(
    dial: *mut udx_dial_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(dial).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_dial_user_data(dial: *const udx_dial_t) -> *mut c_void {
    handle::pointer(dial, |this| this.base.user_data())
}
