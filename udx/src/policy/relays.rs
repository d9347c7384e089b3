//! The graph of relay legs, which must never send a packet round in a circle.

use std::collections::{HashMap, HashSet};
use std::iter::successors;
use std::net::SocketAddr;

use super::Key;

/// A packet that would return to this host more often than this is taken to be in a loop.
const MAX_HOPS: usize = 64;

/// Where a leg sends: its peer's address and id.
pub type Exit = (SocketAddr, u32);

/// A stream that relays, or is relayed to.
pub struct Leg<T> {
    pub key: Key,
    pub id: u32,
    pub exit: Option<Exit>,
    pub stream: T,
}

struct Node<T> {
    leg: Leg<T>,
    destination: Option<Key>,
    sources: HashSet<Key>,
}

pub struct Relays<T> {
    nodes: HashMap<Key, Node<T>>,
    keys: HashMap<u32, Key>,
}

impl<T> Default for Relays<T> {
    fn default() -> Self {
        Self { nodes: HashMap::new(), keys: HashMap::new() }
    }
}

impl<T> Relays<T> {
    /// Whether relaying `source` to `destination` would make a circle. `is_local` tells the
    /// addresses that lead back to this host.
    pub fn would_link_loop(
        &self,
        source: &Leg<T>,
        destination: &Leg<T>,
        is_local: impl Fn(SocketAddr) -> bool,
    ) -> bool {
        let chain = successors(Some(destination.key), |key| self.nodes.get(key)?.destination);
        let mut seen = HashSet::new();
        // Two legs that relay to each other are a relay. Any other ring is a mistake.
        let ring = chain.take_while(|&key| seen.insert(key)).position(|key| key == source.key);
        ring.is_some_and(|len| len != 1)
            || self.comes_back(destination.exit, is_local, |id| id == source.id)
    }

    /// Whether what leg `key` sent to `exit` would be relayed back to it.
    pub fn would_exit_loop(
        &self,
        key: Key,
        exit: Exit,
        is_local: impl Fn(SocketAddr) -> bool,
    ) -> bool {
        let feeds_it = |id| self.by_id(id).is_some_and(|node| node.destination == Some(key));
        self.nodes.contains_key(&key) && self.comes_back(Some(exit), is_local, feeds_it)
    }

    /// Follows a packet for as long as it returns to this host's own legs.
    fn comes_back(
        &self,
        exit: Option<Exit>,
        is_local: impl Fn(SocketAddr) -> bool,
        closes_loop: impl Fn(u32) -> bool,
    ) -> bool {
        let next = |&(_, id): &Exit| self.nodes.get(&self.by_id(id)?.destination?)?.leg.exit;
        let hops = successors(exit, next).take_while(|&(addr, _)| is_local(addr));
        hops.enumerate().any(|(count, (_, id))| count == MAX_HOPS || closes_loop(id))
    }

    fn by_id(&self, id: u32) -> Option<&Node<T>> {
        self.nodes.get(self.keys.get(&id)?)
    }

    pub fn link(&mut self, source: Leg<T>, destination: Leg<T>) {
        let (from, to) = (source.key, destination.key);
        self.node(source).destination = Some(to);
        self.node(destination).sources.insert(from);
    }

    fn node(&mut self, leg: Leg<T>) -> &mut Node<T> {
        self.keys.insert(leg.id, leg.key);
        let entry = self.nodes.entry(leg.key);
        entry.or_insert_with(|| Node { leg, destination: None, sources: HashSet::new() })
    }

    /// Does nothing for a stream that is no leg.
    pub fn set_exit(&mut self, key: Key, exit: Exit) {
        self.nodes.entry(key).and_modify(|node| node.leg.exit = Some(exit));
    }

    /// Removes a leg and all that relay to it, however indirectly, and returns them.
    pub fn remove(&mut self, key: Key) -> Vec<T> {
        // A list rather than recursion, so that a long chain cannot exhaust the stack.
        let (mut doomed, mut removed) = (vec![key], Vec::new());
        while let Some(key) = doomed.pop() {
            let Some(Node { leg, destination, sources }) = self.nodes.remove(&key) else {
                continue;
            };
            if self.keys.get(&leg.id) == Some(&key) {
                self.keys.remove(&leg.id);
            }
            if let Some(destination) = destination.and_then(|key| self.nodes.get_mut(&key)) {
                destination.sources.remove(&key);
            }
            doomed.extend(sources);
            removed.push(leg.stream);
        }
        removed
    }
}
