//! Names to addresses, and addresses to text.

use std::ffi::{c_char, c_int, c_void};
use std::mem::MaybeUninit;
use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use parking_lot::Mutex;
use tokio::task::JoinHandle;
#[cfg(feature = "dns")]
use udx::dns::{self, Resolver};
use udx::{Error, Family};

use crate::args::{self, Growable};
use crate::boundary::{Failure, Result, count, status};
use crate::codes::{UDX_ECANCELED, UDX_EMSGSIZE, UDX_ETIMEDOUT};
use crate::deadline::Deadline;
use crate::flags::{UDX_HANDLE_LOOKUP, UDX_READY_READ};
use crate::instance::Instance;
use crate::os::{self, sockaddr, sockaddr_storage, socklen_t, ssize_t};
use crate::types::udx_t;
use crate::wait::Base;
#[cfg(not(feature = "dns"))]
use crate::without::dns::{self, Resolver};
use crate::{addr, handle};

/// The text is a host alone, with no port. The addresses get port 0.
pub const UDX_LOOKUP_NO_PORT: u32 = 1 << 0;

/// Room for the text of any address, with its NUL.
#[expect(dead_code, reason = "for the header")]
pub const UDX_ADDR_TEXT_LEN: usize = 64;

/// The settings of a look-up. A field that is 0 has its default.
#[repr(C)]
pub struct udx_lookup_options_t {
    /// sizeof(udx_lookup_options_t).
    size: usize,
    /// AF_INET or AF_INET6 for addresses of that family only. Default both.
    family: c_int,
    /// 0 or any UDX_LOOKUP_*.
    flags: u32,
    /// Name servers to ask in place of the system's. The hosts file still comes first.
    name_servers: *const sockaddr_storage,
    name_server_count: usize,
}

// SAFETY: it is integers and a pointer, the size first, and none needs padding.
unsafe impl Growable for udx_lookup_options_t {}

#[derive(Clone)]
struct Query {
    text: String,
    has_port: bool,
    family: Option<Family>,
    resolver: Option<Resolver>,
}

type Answer = udx::Result<Vec<SocketAddr>>;

impl Query {
    unsafe fn new(text: *const c_char, options: *const udx_lookup_options_t) -> Result<Self> {
        let options = args::options(options)?;
        let family = match options.family {
            os::AF_UNSPEC => None,
            os::AF_INET => Some(Family::V4),
            os::AF_INET6 => Some(Family::V6),
            other => return Err(addr::unknown_family(other)),
        };
        let has_port = args::flags(options.flags, UDX_LOOKUP_NO_PORT)? == 0;
        let servers = args::array("name_servers", options.name_servers, options.name_server_count)?;
        let servers = servers.iter().map(addr::read_storage).collect::<Result<Vec<_>>>()?;
        let resolver = (!servers.is_empty()).then(|| Resolver::new(servers)).transpose()?;
        Ok(Self { text: args::text("name", text)?.into(), has_port, family, resolver })
    }

    /// The answer, if it needs no runtime, as for a numeric address.
    fn answer_at_once(&self) -> Option<Answer> {
        match pin!(self.clone().run()).poll(&mut Context::from_waker(Waker::noop())) {
            Poll::Pending | Poll::Ready(Err(Error::NoRuntime)) => None,
            Poll::Ready(answer) => Some(answer),
        }
    }

    async fn run(self) -> Answer {
        let Self { text, has_port, family, resolver } = self;
        let ips = match (resolver, has_port) {
            (Some(resolver), true) => return resolver.lookup_addr(&text, family).await,
            (None, true) => return dns::lookup_addr(&text, family).await,
            (Some(resolver), false) => resolver.lookup(&text, family).await?,
            (None, false) => dns::lookup(&text, family).await?,
        };
        Ok(ips.into_iter().map(|ip| SocketAddr::new(ip, 0)).collect())
    }
}

fn give_addrs(found: &[SocketAddr], room: &mut [MaybeUninit<sockaddr_storage>]) -> usize {
    args::fill(room, found.iter().copied().map(addr::storage))
}

/// A look-up that runs in the background.
pub struct udx_lookup_t {
    base: Base,
    progress: Mutex<Progress>,
}

impl handle::Handle for udx_lookup_t {
    fn instance(&self) -> &Instance {
        &self.base.instance
    }
}

enum Progress {
    Running(JoinHandle<Answer>),
    Done(Result<Vec<SocketAddr>>),
}

impl udx_lookup_t {
    fn start(instance: &Arc<Instance>, query: Query) -> Result<Arc<Self>> {
        instance.check_running()?;
        let progress = match instance.stepper.as_ref().and_then(|_| query.answer_at_once()) {
            Some(answer) => Progress::Done(answer.map_err(Into::into)),
            None => Progress::Running(instance.spawn(query.run())?),
        };
        Ok(Arc::new_cyclic(|this| Self {
            base: Base::new(instance, UDX_HANDLE_LOOKUP, this),
            progress: Mutex::new(progress),
        }))
    }

    fn poll(&self, cx: &mut Context) -> Poll<Result<Vec<SocketAddr>>> {
        let mut progress = self.progress.lock();
        let outcome = match &mut *progress {
            Progress::Done(outcome) => return Poll::Ready(outcome.clone()),
            Progress::Running(task) => ready!(Pin::new(task).poll(cx)),
        };
        let outcome = outcome.map_err(Failure::from).and_then(|answer| Ok(answer?));
        *progress = Progress::Done(outcome.clone());
        Poll::Ready(outcome)
    }

    fn cancel(&self) {
        let mut progress = self.progress.lock();
        if let Progress::Running(task) = &*progress {
            task.abort();
            *progress = Progress::Done(Err(Failure::bare(UDX_ECANCELED)));
        }
        self.base.wake();
    }
}

/// Lists the addresses of `name`, which is like "example.org:80", "192.0.2.1:80" or "[::1]:80".
/// There is at least one, and IPv4 comes first. `options` may be NULL.
///
/// If the timeout runs out, the look-up is given up and the result is UDX_ETIMEDOUT. An event loop
/// uses udx_lookup_start. With UDX_OPTION_NO_THREADS, threads are started for any host but a
/// numeric address or localhost.
///
/// A library built without the feature `dns` gives UDX_EINVAL for all but numeric addresses.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup(
    udx: *mut udx_t,
    name: *const c_char,
    options: *const udx_lookup_options_t,
    addrs: *mut sockaddr_storage,
    capacity: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let (query, room) =
            (Query::new(name, options)?, args::out_array("addrs", addrs, capacity)?);
        let deadline = Deadline::new(timeout_ms)?;
        let this = udx_lookup_t::start(&handle::get(udx)?.instance, query)?;
        let outcome = this.base.poll_or_quit(UDX_READY_READ, deadline, |cx| this.poll(cx));
        this.cancel();
        let Some(found) = outcome else {
            let cause = format!("no answer for {:?} in {timeout_ms} ms", args::text("name", name)?);
            return Err(Failure::new(UDX_ETIMEDOUT, cause));
        };
        Ok(give_addrs(&found?, room))
    })
}

/// Starts udx_lookup in the background. udx_lookup_wait gives the result.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_start(
    udx: *mut udx_t,
    name: *const c_char,
    options: *const udx_lookup_options_t,
    lookup: *mut *mut udx_lookup_t,
) -> c_int {
    status(|| {
        let (out, udx) = (args::out_pointer("lookup", lookup)?, handle::get(udx)?);
        *out = handle::give(udx_lookup_t::start(&udx.instance, Query::new(name, options)?)?);
        Ok(())
    })
}

/// Waits until the look-up has finished, and lists the addresses. It can be asked again.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_wait(
    lookup: *mut udx_lookup_t,
    addrs: *mut sockaddr_storage,
    capacity: usize,
    timeout_ms: c_int,
) -> ssize_t {
    count(|| {
        let (this, room) = (handle::get(lookup)?, args::out_array("addrs", addrs, capacity)?);
        let found =
            this.base.poll(UDX_READY_READ, Deadline::new(timeout_ms)?, |cx| this.poll(cx))?;
        Ok(give_addrs(&found, room))
    })
}

/// Makes UDX_ECANCELED the result, unless udx_lookup_wait has given another. The handle must still
/// be freed.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_cancel(lookup: *mut udx_lookup_t) -> c_int {
    status(|| handle::get(lookup).map(|this| this.cancel()))
}

/// Cancels the look-up, and frees the handle.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_free(lookup: *mut udx_lookup_t) {
    handle::free(lookup, |this| {
        this.base.retire();
        this.cancel();
    });
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_set_user_data(
    lookup: *mut udx_lookup_t,
    user_data: *mut c_void,
) -> c_int {
    status(|| handle::get(lookup).map(|this| this.base.set_user_data(user_data)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_lookup_user_data(lookup: *const udx_lookup_t) -> *mut c_void {
    handle::pointer(lookup, |this| this.base.user_data())
}

/// Writes an address and its port in the form that udx_lookup reads, and returns the length
/// without the NUL, or UDX_EMSGSIZE. UDX_ADDR_TEXT_LEN is always enough.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn udx_addr_text(
    addr: *const sockaddr,
    addr_len: socklen_t,
    text: *mut c_char,
    capacity: usize,
) -> ssize_t {
    count(|| {
        let room = args::out_array("text", text.cast::<u8>(), capacity)?;
        let text = addr::read(addr, addr_len)?.to_string();
        if text.len() >= capacity {
            return Err(Failure::new(
                UDX_EMSGSIZE,
                format!("{text} does not fit {capacity} bytes"),
            ));
        }
        args::fill(room, text.bytes().chain([0]));
        Ok(text.len())
    })
}
