//! The machine's network interfaces, and a way to learn when they change.
//!
//! ```
//! for interface in udx::interfaces::list()? {
//!     if !interface.is_internal() {
//!         println!("{} has {}", interface.name(), interface.address());
//!     }
//! }
//! # Ok::<(), udx::Error>(())
//! ```

use std::future::poll_fn;
use std::io::ErrorKind;
use std::net::{IpAddr, SocketAddrV6};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, Waker, ready};
use std::time::Duration;

#[cfg(not(target_os = "ios"))]
use if_watch::tokio::IfWatcher;
use parking_lot::Mutex;
use socket2::{Domain, Socket, Type};
use tokio::time::{Instant, Sleep, sleep};

use crate::error::{Error, Result};
use crate::family::Family;
use crate::runtime::with_runtime;

/// if-watch reports addresses only. A link can go down, or lose its carrier, and keep them, so
/// the list is also read this often: well inside the time a stream takes to give up on its path.
const RECHECK_INTERVAL: Duration = Duration::from_secs(2);
/// Nor does it report that an address is no longer tentative, so that is looked for this often.
const TENTATIVE_INTERVAL: Duration = Duration::from_millis(100);
/// The search for a duplicate takes up to 2 s by default. An address that has one stays tentative.
const TENTATIVE_PATIENCE: Duration = Duration::from_secs(5);

/// One address of a network interface. An interface with several addresses is listed once for each.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Interface {
    name: String,
    address: IpAddr,
    internal: bool,
    index: u32,
}

impl Interface {
    /// The interface's name, such as `eth0`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The address.
    pub fn address(&self) -> IpAddr {
        self.address
    }

    /// The address's family.
    pub fn family(&self) -> Family {
        Family::of(self.address)
    }

    /// Whether this is the loopback interface.
    pub fn is_internal(&self) -> bool {
        self.internal
    }

    /// The number that stands for the interface in IPv6 multicast and as the scope of a link-local
    /// address, or 0 if the system gives none.
    pub fn index(&self) -> u32 {
        self.index
    }

    /// Whether the system has yet to find that no neighbour has this IPv6 address (RFC 4862). Each
    /// has its own way to tell that, and an app on Android may use none, but all refuse to bind it.
    fn is_tentative(&self) -> bool {
        let IpAddr::V6(ip) = self.address else { return false };
        let scope = if ip.is_unicast_link_local() { self.index } else { 0 };
        let bound = Socket::new(Domain::IPV6, Type::DGRAM, None).and_then(|socket| {
            // An address in a VRF can be bound only on its device.
            #[cfg(target_os = "linux")]
            let _ = socket.bind_device(Some(self.name.as_bytes()));
            socket.bind(&SocketAddrV6::new(ip, 0, 0, scope).into())
        });
        bound.is_err_and(|error| error.kind() == ErrorKind::AddrNotAvailable)
    }
}

/// Lists the addresses of the interfaces that are up and running, link-local ones included.
///
/// The list is in order of [index](Interface::index), with each interface's IPv4 addresses first.
/// An IPv6 address is left out for as long as it cannot be bound: while the system checks that no
/// neighbour has it, which takes a second or two, and for good if one has.
///
/// # Errors
///
/// [`Error::Io`] if the operating system does not give the list.
pub fn list() -> Result<Vec<Interface>> {
    usable_and_tentative().map(|(usable, _)| usable)
}

fn usable_and_tentative() -> Result<(Vec<Interface>, Vec<Interface>)> {
    let all = if_addrs::get_if_addrs().map_err(|cause| Error::io("list the interfaces", cause))?;
    // The loopback interface may hold other addresses too, and those are internal as well.
    let loopback = all.iter().find(|entry| entry.is_loopback()).and_then(|entry| entry.index);
    let mut interfaces: Vec<_> = all
        .into_iter()
        .filter(if_addrs::Interface::is_oper_up)
        .map(|entry| Interface {
            address: entry.ip(),
            internal: entry.is_loopback() || (loopback.is_some() && entry.index == loopback),
            index: entry.index.unwrap_or(0),
            name: entry.name,
        })
        .collect();
    interfaces.sort_by_key(|interface| (interface.index, interface.family()));
    Ok(interfaces.into_iter().partition(|interface| !interface.is_tentative()))
}

/// Yields the new [`list`] each time it changes.
///
/// A new or removed address is noticed as soon as the system announces it, and a link that only
/// goes up or down within two seconds. On iOS every change may take that long. The watcher works
/// only while [`changed`](Self::changed) is awaited. Put it in an `Arc` to pause or close it from
/// another task or thread.
///
/// ```
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() -> udx::Result<()> {
/// let watcher = udx::interfaces::Watcher::new()?;
/// println!("at first: {:?}", watcher.current());
/// # watcher.close();
/// while let Some(interfaces) = watcher.changed().await? {
///     println!("now: {interfaces:?}");
/// }
/// # Ok(())
/// # }
/// ```
#[derive(Debug)]
pub struct Watcher {
    state: Mutex<State>,
    /// if-watch wakes one task only, so callers of `changed` take turns.
    turn: tokio::sync::Mutex<()>,
}

impl Watcher {
    /// Starts watching from the present list.
    ///
    /// # Errors
    ///
    /// [`Error::NoRuntime`] outside a tokio runtime that has I/O and timers enabled, and
    /// [`Error::Io`] if the operating system refuses.
    pub fn new() -> Result<Self> {
        // Subscribing before listing leaves no gap for a change to fall into.
        let events = subscribe()?;
        let mut state = State {
            mode: Mode::Watching,
            current: Vec::new(),
            tentative: Vec::new(),
            hurry_until: Instant::now(),
            events: Some(events),
            recheck_at: Instant::now(),
            waiter: None,
        };
        state.current = state.recheck()?;
        Ok(Self { state: Mutex::new(state), turn: tokio::sync::Mutex::new(()) })
    }

    /// The list that [`changed`](Self::changed) last returned, or at first the one that the
    /// watcher started from. [`list`] reads a fresh one.
    pub fn current(&self) -> Vec<Interface> {
        self.state.lock().current.clone()
    }

    /// Waits until the list differs from [`current`](Self::current), and returns it. Returns
    /// `None` once the watcher is closed.
    ///
    /// Changes made between two calls come as one. If several tasks wait, each list goes to one.
    ///
    /// # Errors
    ///
    /// [`Error::Io`] if the list cannot be read, after which the watcher can still be used, and
    /// [`Error::NoRuntime`] outside a tokio runtime.
    ///
    /// # Cancel safety
    ///
    /// Cancel-safe: the next call returns a change that this one did not.
    pub async fn changed(&self) -> Result<Option<Vec<Interface>>> {
        with_runtime(|| ())?;
        let _turn = self.turn.lock().await;
        let mut timer = pin!(sleep(RECHECK_INTERVAL));
        poll_fn(|cx| self.state.lock().poll_changed(cx, timer.as_mut())).await
    }

    /// Makes [`changed`](Self::changed) wait, at no cost, until the watcher is resumed or closed.
    pub fn pause(&self) {
        self.set_mode(Mode::Paused);
    }

    /// Ends a pause. If the list has changed meanwhile, [`changed`](Self::changed) returns it.
    pub fn resume(&self) {
        self.set_mode(Mode::Watching);
    }

    /// Stops watching for good. Every call of [`changed`](Self::changed), waiting or later, returns
    /// `None`. Dropping the watcher also stops it.
    pub fn close(&self) {
        self.set_mode(Mode::Closed);
    }

    fn set_mode(&self, mode: Mode) {
        let mut state = self.state.lock();
        if state.mode == Mode::Closed {
            return;
        }
        state.mode = mode;
        // The system drops announcements that go unread for long, as they do in a pause.
        state.recheck_at = Instant::now();
        let events = state.events.take_if(|_| mode == Mode::Closed);
        let waiter = state.waiter.take();
        drop(state);
        #[cfg_attr(target_os = "ios", allow(clippy::drop_non_drop))]
        drop(events);
        if let Some(waiter) = waiter {
            waiter.wake();
        }
    }
}

/// Stands in for if-watch, which links what an iOS app may not use. The rechecks do all the work.
#[cfg(target_os = "ios")]
#[derive(Debug)]
struct IfWatcher;

#[cfg(target_os = "ios")]
impl IfWatcher {
    fn new() -> std::io::Result<Self> {
        Ok(Self)
    }

    fn poll_if_event(&mut self, _: &mut Context<'_>) -> Poll<std::io::Result<()>> {
        Poll::Pending
    }
}

fn subscribe() -> Result<IfWatcher> {
    with_runtime(IfWatcher::new)?.map_err(|cause| Error::io("watch the interfaces", cause))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Watching,
    Paused,
    Closed,
}

#[derive(Debug)]
struct State {
    mode: Mode,
    current: Vec<Interface>,
    /// The addresses that the last recheck left out.
    tentative: Vec<Interface>,
    /// Until when those may be expected to become usable.
    hurry_until: Instant,
    /// `None` once closed, or once the subscription has failed and only rechecks are left.
    events: Option<IfWatcher>,
    /// When to read the list next. Kept here so that cancelling a wait does not put it off.
    recheck_at: Instant,
    /// The task to wake when the mode changes.
    waiter: Option<Waker>,
}

impl State {
    fn poll_changed(
        &mut self,
        cx: &mut Context<'_>,
        mut timer: Pin<&mut Sleep>,
    ) -> Poll<Result<Option<Vec<Interface>>>> {
        if self.mode == Mode::Closed {
            return Poll::Ready(Ok(None));
        }
        self.waiter = Some(cx.waker().clone());
        if self.mode == Mode::Paused {
            return Poll::Pending;
        }
        self.drain_events(cx);
        loop {
            if Instant::now() < self.recheck_at {
                timer.as_mut().reset(self.recheck_at);
                ready!(timer.as_mut().poll(cx));
            }
            let interfaces = self.recheck()?;
            if interfaces != self.current {
                self.current.clone_from(&interfaces);
                return Poll::Ready(Ok(Some(interfaces)));
            }
        }
    }

    /// Reads the list, and decides when to do so again.
    fn recheck(&mut self) -> Result<Vec<Interface>> {
        let now = Instant::now();
        self.recheck_at = now + RECHECK_INTERVAL;
        let (usable, tentative) = usable_and_tentative()?;
        if tentative != self.tentative {
            (self.tentative, self.hurry_until) = (tentative, now + TENTATIVE_PATIENCE);
        }
        if !self.tentative.is_empty() && now < self.hurry_until {
            self.recheck_at = now + TENTATIVE_INTERVAL;
        }
        Ok(usable)
    }

    /// An event has no interface name, so it serves only to bring the recheck forward.
    fn drain_events(&mut self, cx: &mut Context<'_>) {
        while let Some(events) = &mut self.events
            && let Poll::Ready(event) = events.poll_if_event(cx)
        {
            self.recheck_at = Instant::now();
            if let Err(error) = event {
                tracing::warn!(%error, "interface events have stopped, polling instead");
                self.events = None;
            }
        }
    }
}
