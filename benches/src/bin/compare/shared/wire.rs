//! An emulated link between two hosts' devices, which counts what the first sends.

use std::collections::HashMap;
use std::fs::File;
use std::io::{Read, Write};
use std::mem;
use std::os::fd::AsRawFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, Receiver, Sender};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::Result;

use crate::link::{Bottleneck, HEADER_BYTES, Packet, STOP_POLL, Shape};

#[derive(Default)]
pub struct Counts {
    pub offered: u64,
    pub dropped: u64,
    /// What was carried, with headers, by the port that it was sent to.
    pub bytes_by_port: HashMap<u16, u64>,
}

/// Runs until it is dropped.
pub struct Wire {
    counts: Arc<Mutex<Counts>>,
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Wire {
    pub fn start(shape: Shape, [left, right]: &[File; 2]) -> Result<Self> {
        let mut wire = Self { counts: Arc::default(), stop: Arc::default(), threads: Vec::new() };
        for (from, to, counts) in
            [(left, right, wire.counts.clone()), (right, left, Arc::default())]
        {
            let (inlet, outlet) = (from.try_clone()?, to.try_clone()?);
            let bottleneck = Bottleneck::new(shape, fastrand::Rng::new());
            // The bottleneck bounds this channel: it admits no more than queue and delay hold.
            let ((line, arrivals), stop) = (mpsc::channel(), wire.stop.clone());
            wire.threads
                .push(thread::spawn(move || take_in(&inlet, bottleneck, &line, &counts, &stop)));
            wire.threads.push(thread::spawn(move || deliver(&arrivals, &outlet)));
        }
        Ok(wire)
    }

    pub fn count_for(&self, span: Duration) -> Counts {
        let take = || mem::take(&mut *self.counts.lock().expect("the link has failed"));
        take();
        thread::sleep(span);
        take()
    }
}

impl Drop for Wire {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        for thread in self.threads.drain(..) {
            // A panic has printed its message.
            let _ = thread.join();
        }
    }
}

fn take_in(
    mut inlet: &File,
    mut bottleneck: Bottleneck,
    line: &Sender<Packet>,
    counts: &Mutex<Counts>,
    stop: &AtomicBool,
) {
    let mut buffer = vec![0; u16::MAX.into()];
    while !stop.load(Ordering::Relaxed) {
        if !becomes_readable(inlet) {
            continue;
        }
        let length = inlet.read(&mut buffer).expect("the emulated link cannot receive");
        let Some(port) = destination_port(&buffer[..length]) else { continue };
        let due = bottleneck.arrival(Instant::now(), length.saturating_sub(HEADER_BYTES as usize));
        let mut counts = counts.lock().expect("the runner has failed");
        counts.offered += 1;
        if let Some(due) = due {
            *counts.bytes_by_port.entry(port).or_default() += length as u64;
            line.send((due, buffer[..length].to_vec())).expect("delivery outlives intake");
        } else {
            counts.dropped += 1;
        }
    }
}

fn becomes_readable(device: &File) -> bool {
    let mut wanted = libc::pollfd { fd: device.as_raw_fd(), events: libc::POLLIN, revents: 0 };
    // SAFETY: the pointer is to one `pollfd`, and the count says so.
    unsafe { libc::poll(&raw mut wanted, 1, STOP_POLL.as_millis() as _) > 0 }
}

/// TCP and UDP have it in the same place. `None` unless the packet is IPv4 without options.
fn destination_port(packet: &[u8]) -> Option<u16> {
    let port = packet.get(22..24).filter(|_| packet[0] == 0x45)?;
    Some(u16::from_be_bytes([port[0], port[1]]))
}

fn deliver(arrivals: &Receiver<Packet>, mut outlet: &File) {
    for (due, packet) in arrivals {
        thread::sleep(due.saturating_duration_since(Instant::now()));
        outlet.write_all(&packet).expect("the emulated link cannot send");
    }
}
