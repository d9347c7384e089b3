//! Streams that wait to start, in an order in which absent peers hold up few others.

use std::collections::{BTreeMap, VecDeque};
use std::net::SocketAddr;

use crate::engine::fair_queue::{Demand, FairQueue, Tag};

/// Addresses take turns, and each one's streams go in their fair order.
struct Rotation<T> {
    turns: VecDeque<SocketAddr>,
    streams: BTreeMap<SocketAddr, FairQueue<T>>,
}

impl<T> Rotation<T> {
    fn new() -> Self {
        Self { turns: VecDeque::new(), streams: BTreeMap::new() }
    }

    fn push(&mut self, item: T, peer: SocketAddr, demand: Demand) {
        let streams = self.streams.entry(peer).or_default();
        if streams.is_empty() {
            self.turns.push_back(peer);
        }
        streams.push(item, Tag::default(), demand);
    }

    fn pop(&mut self) -> Option<T> {
        let peer = self.turns.pop_front()?;
        let streams = self.streams.get_mut(&peer)?;
        let (item, _) = streams.pop()?;
        if streams.is_empty() {
            self.streams.remove(&peer);
        } else {
            self.turns.push_back(peer);
        }
        if self.turns.is_empty() {
            self.turns = VecDeque::new();
        }
        Some(item)
    }
}

/// Peers that have been heard from get every other turn, however many strangers wait.
pub struct PeerQueue<T> {
    heard: Rotation<T>,
    unheard: Rotation<T>,
    is_heard_next: bool,
}

impl<T> Default for PeerQueue<T> {
    fn default() -> Self {
        Self { heard: Rotation::new(), unheard: Rotation::new(), is_heard_next: true }
    }
}

impl<T> PeerQueue<T> {
    pub fn is_empty(&self) -> bool {
        self.heard.turns.is_empty() && self.unheard.turns.is_empty()
    }

    pub fn push(&mut self, item: T, peer: SocketAddr, is_heard: bool, demand: Demand) {
        if is_heard { &mut self.heard } else { &mut self.unheard }.push(item, peer, demand);
    }

    pub fn pop(&mut self) -> Option<T> {
        let (first, second) = match self.is_heard_next {
            true => (&mut self.heard, &mut self.unheard),
            false => (&mut self.unheard, &mut self.heard),
        };
        self.is_heard_next = !self.is_heard_next;
        first.pop().or_else(|| second.pop())
    }
}
