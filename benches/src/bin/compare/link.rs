//! An emulated link between two UDP addresses on loopback, alike in both directions.

use std::io::ErrorKind;
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;
use udx_benches::{MAX_DATAGRAM, roomy_socket};

/// The IPv4 and UDP headers, which take their share of the rate.
pub const HEADER_BYTES: u64 = 28;

/// How often an idle link looks whether it should stop.
pub const STOP_POLL: Duration = Duration::from_millis(20);

#[derive(Clone, Copy)]
pub struct Shape {
    pub bits_per_second: u64,
    /// One way.
    pub delay: Duration,
    /// A packet that would wait longer than this for its turn is dropped.
    pub queue: Duration,
    /// The chance that a packet is lost at random, after it has used the link.
    pub loss: f64,
}

/// Runs until it is dropped.
pub struct Link {
    /// The address that the left end takes for its peer's.
    pub left_entrance: SocketAddr,
    /// The address that the right end takes for its peer's.
    pub right_entrance: SocketAddr,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

pub type Packet = (Instant, Vec<u8>);

impl Link {
    pub fn start(shape: Shape, left: SocketAddr, right: SocketAddr, seed: u64) -> Result<Self> {
        let (near, far) = (entrance()?, entrance()?);
        let mut link = Self {
            left_entrance: near.local_addr()?,
            right_entrance: far.local_addr()?,
            stop: Arc::default(),
            threads: Vec::new(),
        };
        let mut random = fastrand::Rng::with_seed(seed);
        for (inlet, outlet, destination) in [(near.clone(), far.clone(), right), (far, near, left)]
        {
            let bottleneck = Bottleneck::new(shape, random.fork());
            // The bottleneck bounds this channel: it admits no more than queue and delay hold.
            let (wire, arrivals) = mpsc::channel();
            let stop = link.stop.clone();
            link.threads.push(thread::spawn(move || take_in(&inlet, bottleneck, &wire, &stop)));
            link.threads.push(thread::spawn(move || deliver(&arrivals, &outlet, destination)));
        }
        Ok(link)
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        for thread in self.threads.drain(..) {
            // A panic has printed its message, and has failed the trial by cutting the link.
            let _ = thread.join();
        }
    }
}

fn entrance() -> Result<Arc<UdpSocket>> {
    let socket = roomy_socket((Ipv4Addr::LOCALHOST, 0).into())?;
    socket.set_read_timeout(Some(STOP_POLL))?;
    Ok(Arc::new(socket))
}

fn take_in(
    inlet: &UdpSocket,
    mut bottleneck: Bottleneck,
    wire: &Sender<Packet>,
    stop: &AtomicBool,
) {
    use ErrorKind::{ConnectionReset, Interrupted, TimedOut, WouldBlock};
    let mut buffer = vec![0; u16::MAX.into()];
    while !stop.load(Ordering::Relaxed) {
        let length = match inlet.recv(&mut buffer) {
            Ok(length) => length,
            Err(e) if matches!(e.kind(), WouldBlock | TimedOut | Interrupted | ConnectionReset) => {
                continue;
            }
            Err(error) => panic!("the emulated link cannot receive: {error}"),
        };
        if let Some(due) = bottleneck.arrival(Instant::now(), length) {
            wire.send((due, buffer[..length].to_vec())).expect("delivery outlives intake");
        }
    }
}

fn deliver(arrivals: &Receiver<Packet>, outlet: &UdpSocket, destination: SocketAddr) {
    for (due, packet) in arrivals {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        outlet.send_to(&packet, destination).expect("the emulated link cannot send");
    }
}

/// One direction's drop-tail queue and wire. It keeps its own time, so a late thread delays
/// packets but does not lower the rate.
pub struct Bottleneck {
    shape: Shape,
    /// When everything admitted so far will have left the queue.
    free_at: Instant,
    random: fastrand::Rng,
}

impl Bottleneck {
    pub fn new(shape: Shape, random: fastrand::Rng) -> Self {
        Self { shape, free_at: Instant::now(), random }
    }

    /// When a datagram offered at `now` reaches the far end, if it does.
    pub fn arrival(&mut self, now: Instant, length: usize) -> Option<Instant> {
        let turn = self.free_at.max(now);
        if length > MAX_DATAGRAM.into() || turn - now > self.shape.queue {
            return None;
        }
        let bits = (length as u64 + HEADER_BYTES) * 8;
        self.free_at =
            turn + Duration::from_nanos(bits * 1_000_000_000 / self.shape.bits_per_second);
        (self.random.f64() >= self.shape.loss).then_some(self.free_at + self.shape.delay)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MS: Duration = Duration::from_millis(1);
    const FULL: usize = MAX_DATAGRAM as usize;

    /// A full packet takes 1 ms of it.
    const SHAPE: Shape = Shape {
        bits_per_second: 12_000_000,
        delay: Duration::from_millis(10),
        queue: Duration::from_millis(2),
        loss: 0.0,
    };

    fn bottleneck(shape: Shape) -> (Bottleneck, Instant) {
        let now = Instant::now();
        (Bottleneck { shape, free_at: now, random: fastrand::Rng::with_seed(1) }, now)
    }

    #[test]
    fn a_burst_is_spread_at_the_rate_and_loses_its_tail() {
        let (mut link, now) = bottleneck(SHAPE);
        let times = [(); 4].map(|()| link.arrival(now, FULL).map(|due| due - now));
        assert_eq!(times, [Some(11 * MS), Some(12 * MS), Some(13 * MS), None]);
        assert_eq!(link.arrival(now + MS, FULL), Some(now + 14 * MS));
    }

    #[test]
    fn idle_time_earns_no_credit() {
        let (mut link, now) = bottleneck(SHAPE);
        assert_eq!(link.arrival(now + 100 * MS, FULL), Some(now + 111 * MS));
    }

    #[test]
    fn a_packet_over_1500_bytes_is_dropped() {
        let (mut link, now) = bottleneck(SHAPE);
        assert_eq!(link.arrival(now, FULL + 1), None);
    }

    #[test]
    fn random_loss_is_near_its_chance() {
        let (mut link, now) = bottleneck(Shape { loss: 0.05, ..SHAPE });
        let lost = (0..10_000).filter(|&n| link.arrival(now + n * MS, FULL).is_none()).count();
        assert!((430..570).contains(&lost), "{lost} lost");
    }

    #[test]
    fn each_end_hears_the_other_from_its_own_entrance_after_the_delay() -> Result<()> {
        let (left, right) = (entrance()?, entrance()?);
        let link = Link::start(SHAPE, left.local_addr()?, right.local_addr()?, 1)?;
        let ends = [(&left, link.left_entrance), (&right, link.right_entrance)];
        for [(from, way_in), (to, way_out)] in [ends, [ends[1], ends[0]]] {
            to.set_read_timeout(Some(Duration::from_secs(30)))?;
            let sent = Instant::now();
            from.send_to(b"hello", way_in)?;
            let mut buffer = [0; 5];
            assert_eq!(to.recv_from(&mut buffer)?, (5, way_out));
            assert_eq!(&buffer, b"hello");
            assert!(sent.elapsed() >= SHAPE.delay);
        }
        Ok(())
    }
}
