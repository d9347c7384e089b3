//! What sockets and streams cost, and that all of it comes back.

#![cfg(target_os = "linux")]

mod support;

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use futures_util::future::join_all;
use support::raw::{DATA, MESSAGE, Packet, RawPeer};
use support::*;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::runtime::Handle;
use udx::{Udx, Verdict};

struct Counting;

static HEAP: AtomicUsize = AtomicUsize::new(0);
static ALLOCATIONS: AtomicUsize = AtomicUsize::new(0);

#[global_allocator]
static ALLOCATOR: Counting = Counting;

// SAFETY: every call goes to the system's allocator unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        HEAP.fetch_add(layout.size(), Relaxed);
        ALLOCATIONS.fetch_add(1, Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        HEAP.fetch_sub(layout.size(), Relaxed);
        // SAFETY: the caller keeps the same contract.
        unsafe { System.dealloc(pointer, layout) }
    }
}

/// The counts are those of the whole process, so the tests take turns.
fn take_turn() -> MutexGuard<'static, ()> {
    static TURN: Mutex<()> = Mutex::new(());
    TURN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Returns a function that tells how much the heap has grown since this call.
fn watch_heap() -> impl Fn() -> usize {
    let before = HEAP.load(Relaxed);
    move || HEAP.load(Relaxed).saturating_sub(before)
}

fn descriptors() -> usize {
    std::fs::read_dir("/proc/self/fd").unwrap().count()
}

fn tasks() -> usize {
    Handle::current().metrics().num_alive_tasks()
}

/// Makes 18 streams and 2 sockets, and leaves them in every way that there is.
async fn churn(here: &Host, there: &Host, round: u32) {
    let (near, far, id) = (here.sibling(), there.sibling(), |index| round * 10 + index);
    let [mut clean, moved, destroyed, mut unread, hooked, _dropped] =
        [0, 1, 2, 3, 4, 5].map(|index| near.pair(&far, id(index)));
    let mut on_lasting_sockets = here.pair(there, id(6));
    let _unconnected = [here, there].map(|host| host.udx.stream(id(7)).unwrap());
    let legs = [8, 9].map(|index| near.stream(id(index), far.addr()));
    wire(&legs);

    swap(&mut clean.0, &mut clean.1, 100).await;
    swap(&mut on_lasting_sockets.0, &mut on_lasting_sockets.1, 100).await;
    follow(&moved.1, id(1));
    moved.0.change_remote(&here.socket, id(1), far.addr()).unwrap();
    moved.0.send_message(b"unread").await.unwrap();
    destroyed.0.destroy();
    unread.0.write_frame(b"unread").await.unwrap().await.unwrap();
    let cycle = (hooked.0.handle(), near.socket.clone());
    hooked.0.set_firewall(move |_, _| {
        let _held = &cycle;
        Verdict::Refuse
    });
    near.socket.send_to(b"unread", far.addr()).await.unwrap();
    if round.is_multiple_of(2) {
        at_once(near.socket.close());
    }
}

#[test]
fn ten_thousand_streams_and_a_thousand_sockets_leave_nothing_behind() {
    let _turn = take_turn();
    // The first runtime of a process opens descriptors that stay.
    run(async || drop(Host::new()));
    let (growth, descriptors_before) = (watch_heap(), descriptors());
    run(async || {
        let settings = Udx::builder().timeout(Duration::from_secs(2));
        let (here, there) = (Host::with(settings.clone()), Host::with(settings));
        let (before, growth) = ((descriptors(), tasks()), watch_heap());
        for batch in 0..25 {
            join_all((0..25).map(|index| churn(&here, &there, batch * 25 + index))).await;
            // Keeps within the usual limit of 1,024 descriptors.
            until(|| tasks() < 500).await;
        }
        for Host { udx, .. } in [&here, &there] {
            until(|| udx.stats().streams + udx.stats().lingering_streams == 0).await;
            until(|| udx.stats().sockets == 1).await;
            assert_eq!(udx.stats().receive_memory, 0);
        }
        assert_eq!((descriptors(), tasks()), before);
        // What is left is the thread's scratch and spare buffers.
        assert!(growth() < 2 * MIB, "{} bytes are left", growth());
    });
    // Here the thread's spare buffers are gone too. A byte for each stream would show.
    assert!(growth() < 8 * KIB, "{} bytes are left", growth());
    assert_eq!(descriptors(), descriptors_before);
}

#[test]
fn two_hundred_and_fifty_six_idle_sockets_take_under_8_mib() {
    let _turn = take_turn();
    run(async || {
        let (udx, growth) = (Udx::new(), watch_heap());
        let sockets: Vec<_> = (0..256).map(|_| udx.bind("127.0.0.1:0").unwrap()).collect();
        // Whatever a socket sets up on first use is part of its cost.
        for socket in &sockets {
            socket.send_to(b"punch", socket.local_addr()).await.unwrap();
            socket.recv_from().await.unwrap();
        }
        assert!(growth() < 8 * MIB, "{} bytes", growth());
    });
}

#[test]
fn an_idle_connected_stream_takes_at_most_2_kib() {
    let _turn = take_turn();
    run(async || {
        let (here, there, growth) = (Host::new(), Host::new(), watch_heap());
        let pairs: Vec<_> = (0..5000).map(|id| here.pair(&there, id)).collect();
        let each = growth() / (2 * pairs.len());
        assert!(each <= 2 * KIB, "{each} bytes");
    });
}

#[test]
fn an_idle_channel_takes_under_500_bytes_and_gives_them_back() {
    const CHANNELS: usize = 100_000;
    let _turn = take_turn();
    run(async || {
        let (a, b) = peers_with(udx::Peer::builder().channel_limit(CHANNELS as u32));
        let (growth, mut pairs) = (watch_heap(), Vec::with_capacity(CHANNELS));
        while pairs.len() < CHANNELS {
            let exchanges = (0..1000).map(async |_| {
                let mut near = a.open().await.unwrap();
                near.write_all(b"ping").await.unwrap();
                let mut far = b.accept().await.unwrap();
                far.read_exact(&mut [0; 4]).await.unwrap();
                (near, far)
            });
            pairs.extend(join_all(exchanges).await);
        }
        let each = growth() / (2 * CHANNELS);
        assert!(each < 500, "{each} bytes");
        drop(pairs);
        // What is left is the thread's spare buffers.
        until(|| growth() < 9 * MIB).await;
    });
}

#[test]
fn a_lingering_id_takes_under_200_bytes() {
    let _turn = take_turn();
    run(async || {
        let (here, there, growth) = (Host::new(), Host::new(), watch_heap());
        (0..50_000).for_each(|id| here.stream(id, there.addr()).destroy());
        assert_eq!(here.udx.stats().lingering_streams, 50_000);
        assert!(growth() / 50_000 < 200, "{} bytes", growth() / 50_000);
    });
}

#[test]
fn the_heap_agrees_with_the_receive_limit_under_a_flood_of_tiny_packets() {
    let _turn = take_turn();
    run(async || {
        let host = Host::with(Udx::builder().stream_receive_limit(MIB));
        let peer = RawPeer::facing(&host.socket).await;
        let stream = host.stream(1, peer.addr());
        peer.settle().await;
        let growth = watch_heap();
        for seq in 1..3000 {
            peer.send(Packet::new(DATA, 2 * seq, b"x")).await;
        }
        assert!(stream.stats().dropped_packets > 0);
        assert!(growth() < MIB, "{} bytes", growth());
    });
}

/// What `release` frees, beyond what the totals of `udx` had counted.
fn uncounted(udx: &Udx, release: impl FnOnce()) -> usize {
    let (stats, before) = (udx.stats(), HEAP.load(Relaxed));
    release();
    before.saturating_sub(HEAP.load(Relaxed) + stats.receive_memory + stats.frame_memory)
}

#[test]
fn queues_that_have_all_but_drained_keep_little_that_is_not_counted() {
    const PACKETS: u32 = 3000;
    let _turn = take_turn();
    run(async || {
        let host = Host::new();
        let peer = RawPeer::facing(&host.socket).await;
        let mut stream = host.stream(1, peer.addr());
        // Many gaps open, and all but the last are filled.
        for seq in (1..PACKETS).step_by(2).chain((0..PACKETS - 2).step_by(2)) {
            peer.send(Packet::new(DATA, seq, b"x")).await;
        }
        stream.read_exact(&mut [0; PACKETS as usize - 2]).await.unwrap();
        for _ in 0..2000 {
            peer.send(Packet::new(MESSAGE, 0, b"")).await;
        }
        for _ in 1..2000 {
            stream.recv_message().await.unwrap();
        }
        // The gap's queues go with the stream, and the last message when it is read.
        let held = uncounted(&host.udx, || {
            stream.destroy();
            at_once(stream.recv_message());
        });
        assert!(held < 30 * KIB, "{held} bytes");
    });
}

#[test]
fn a_reader_that_is_past_a_long_line_keeps_no_large_buffer() {
    let _turn = take_turn();
    run(async || {
        let (here, there) = (Host::new(), Host::new());
        let (mut a, mut b) = here.pair(&there, 1);
        a.write_all(&[&vec![0; MIB - 10][..], b"\nshort\nunfinished"].concat()).await.unwrap();
        a.acked().await.unwrap();
        assert_eq!(b.read_delimited(b"\n", MIB).await.unwrap().unwrap().len(), MIB - 10);
        assert_eq!(b.read_delimited(b"\n", MIB).await.unwrap().unwrap(), "short");
        assert_eq!(there.udx.stats().frame_memory, 0);
        let held = uncounted(&there.udx, || drop(b));
        assert!(held < 40 * KIB, "{held} bytes");
    });
}

#[test]
fn steady_traffic_does_not_allocate_for_each_packet() {
    let _turn = take_turn();
    run(async || {
        let (mut a, mut b) = pair();
        let (sent, mut got) = (vec![0; MIB], vec![0; MIB]);
        let mut counts = Vec::new();
        for _ in 0..2 {
            for _ in 0..32 {
                tokio::try_join!(a.write_all(&sent), b.read_exact(&mut got)).unwrap();
            }
            counts.push((ALLOCATIONS.load(Relaxed), a.stats().traffic.packets_sent as usize));
        }
        let (allocations, packets) = (counts[1].0 - counts[0].0, counts[1].1 - counts[0].1);
        assert!(allocations < packets / 20, "{allocations} allocations for {packets} packets");
    });
}
