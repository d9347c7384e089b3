//! Hands each datagram that arrives to its stream, to a dial or to the application.

use super::{Engine, Event, StreamKey};
use crate::datagram::Arrival;
use crate::proto::{Path, Run, SocketKey, Time};
use crate::wire::{self, Greeting, Reason, Refusal};

impl Engine {
    /// Afterwards `poll_question` may have something for a firewall.
    pub fn handle_arrival(&mut self, now: Time, socket: SocketKey, arrival: Arrival) {
        self.host.now = now;
        let Some(binding) = self.host.sockets.get(&socket).map(|it| it.binding) else { return };
        let local_ip = arrival.local_ip.filter(|_| binding.local_addr.ip().is_unspecified());
        let from = Path { socket, addr: arrival.from, local_ip };
        let mut rest = Run { from, bytes: arrival.bytes, stride: arrival.stride };
        if rest.bytes.is_empty() {
            self.handle_datagram(&[], &from);
        }
        while let Some(first) = rest.datagrams().next() {
            let id = wire::stream_id(first);
            let count = rest.datagrams().take_while(|it| wire::stream_id(it) == id).count();
            let run = rest.split_off_front(count);
            if let Some(&key) = id.and_then(|id| self.host.ids.get(id)) {
                self.handle_run(key, &run);
            } else if !id.is_some_and(|id| self.host.answer_lingering(id, &run)) {
                self.refuse_packets(&run);
                run.datagrams().for_each(|datagram| self.handle_datagram(datagram, &from));
            }
        }
    }

    fn handle_run(&mut self, key: StreamKey, run: &Run) {
        if self.open_stream(key).is_some_and(|(stream, host)| stream.screen(host, run)) {
            self.accept_run(key, run);
        }
    }

    /// `run` is from the stream's peer, or the firewall takes it to be.
    pub(super) fn accept_run(&mut self, key: StreamKey, run: &Run) {
        let Some(stream) = self.streams.get_mut(&key) else { return };
        if stream.is_closed() {
            self.host.answer_lingering(stream.id(), run);
        } else if let Some(destination) = stream.accept(&mut self.host, run) {
            self.forward(key, destination, run);
        }
    }

    /// `run` is for an id that is neither open nor lingering. It gets one answer at most.
    fn refuse_packets(&mut self, run: &Run) {
        let refusals = run.packets().filter_map(|packet| Refusal::of_packet(&packet));
        if let Some(refusal) = refusals.max_by_key(|refusal| refusal.proof) {
            self.host.refuse(refusal, &run.from);
        }
    }

    fn handle_datagram(&mut self, datagram: &[u8], from: &Path) {
        let is_dialling = self.host.socket(from.socket).dials.is_used();
        if let Some(greeting) = Greeting::parse(datagram).filter(|_| is_dialling) {
            return self.handle_greeting(&greeting, from);
        }
        if Refusal::parse(datagram).is_some_and(|it| self.handle_refusal(&it, from) || is_dialling)
        {
            return;
        }
        let limit = self.host.settings.datagram_queue;
        if self.host.socket(from.socket).queue_datagram(datagram, from, limit) {
            self.host.events.push_back(Event::Datagram(from.socket));
        }
    }

    /// Returns whether it may be about a stream of this socket.
    fn handle_refusal(&mut self, refusal: &Refusal, from: &Path) -> bool {
        let socket = self.host.socket(from.socket);
        if refusal.reason == Reason::BacklogFull {
            socket.dials.on_backlog_full(from.addr, refusal.id, refusal.proof);
            return false;
        }
        let ids = socket.refusals.streams_to((from.addr, refusal.id));
        for &id in &ids {
            self.with_connection(id, |connection, host| {
                connection.handle_refusal(host.now, refusal, from, &mut host.random);
            });
        }
        !ids.is_empty()
    }
}
