//! What a driver brings to a stream, and acting on what its connection makes of it.

use super::{Role, Stream};
use crate::datagram::{Fill, Volume};
use crate::engine::endpoint::Queue;
use crate::engine::fair_queue::Tag;
use crate::engine::{Chore, Event, Host, Log, StreamEvent, StreamKey, Transmit, memory};
use crate::proto::{self, Run};

impl Stream {
    /// Takes packets from the peer. A leg returns the leg that they must be forwarded to.
    pub(in crate::engine) fn accept(&mut self, host: &mut Host, run: &Run) -> Option<StreamKey> {
        let volume = Volume::of(run.bytes.len(), run.stride);
        self.traffic.on_received(volume);
        let queue_limit = self.account_receive_memory(host).min(host.settings.message_queue);
        let endpoint = match &mut self.role {
            Role::Endpoint(endpoint) => endpoint,
            Role::Leg(leg) => {
                leg.on_received(host.now, run);
                self.dropped_packets +=
                    if leg.destination.is_none() { volume.packets as u64 } else { 0 };
                return leg.destination;
            }
        };
        let (acked, mut has_messages) = (endpoint.connection.acked(), false);
        endpoint.connection.handle_run(host.now, run, &mut host.random, |message| {
            let is_queued = self.halves > 0
                && self.messages.get_or_insert_default().push(message, run.from, queue_limit);
            has_messages |= is_queued;
            self.dropped_packets += u64::from(!is_queued);
        });
        if has_messages {
            host.events.push_back(Event::News(self.key));
        }
        self.report_acked(host, acked);
        self.settle(host);
        None
    }

    /// Returns whether a repair of a first flight is about to leave.
    pub(in crate::engine) fn handle_timeout(
        &mut self,
        host: &mut Host,
        fill: Option<Fill>,
    ) -> bool {
        let Role::Endpoint(endpoint) = &mut self.role else { return false };
        endpoint.handle_timeout(host.now);
        let is_repairing = endpoint.review_repair(host.now, fill);
        self.settle(host);
        is_repairing
    }

    pub(in crate::engine) fn admit(&mut self, host: &mut Host) {
        if let Role::Endpoint(endpoint) = &mut self.role {
            endpoint.admit(host);
            self.settle(host);
        }
    }

    pub(in crate::engine) fn take_turn(
        &mut self,
        host: &mut Host,
        queue: Queue,
        start: Tag,
        batch: &mut Vec<u8>,
    ) -> Option<Transmit> {
        let Role::Endpoint(endpoint) = &mut self.role else { return None };
        let transmit = endpoint.take_turn(host, queue, start, batch);
        transmit
            .iter()
            .for_each(|it| self.count_sent(Volume::of(batch.len(), it.envelope.segment_len)));
        self.settle(host);
        transmit
    }

    /// Acts on the connection's events, tells whoever waits, and queues for a turn and a timer.
    pub(super) fn settle(&mut self, host: &mut Host) {
        while let (Role::Endpoint(endpoint), None) = (&mut self.role, &self.outcome)
            && let Some(event) = endpoint.connection.poll_event()
        {
            self.handle_event(host, event);
        }
        self.account_receive_memory(host);
        let Role::Endpoint(endpoint) = &mut self.role else { return };
        endpoint.review_first_flight(host);
        endpoint.return_lent(host);
        endpoint.account_send_memory(host);
        self.waiting.report(self.key, endpoint, host);
        endpoint.request_transmit(host);
        endpoint.request_timer(host);
        endpoint.review_limit(host, self.waiting.writer_limit());
    }

    fn handle_event(&mut self, host: &mut Host, event: proto::Event) {
        match event {
            proto::Event::MoveComplete { left, to } => self.on_move_complete(host, left, to),
            proto::Event::PathConfirmed { is_after_move } => match self.paths().current() {
                Some(path) if is_after_move => self.post(host, StreamEvent::PathConfirmed(path)),
                _ => host.events.push_back(Event::News(self.key)),
            },
            proto::Event::PeerMoved(challenge) => self.on_peer_moved(host, challenge),
            proto::Event::RemoteIdChanged => {
                if let Role::Endpoint(endpoint) = &mut self.role {
                    endpoint.expect_refusals(host, self.id);
                }
            }
            proto::Event::Stalled => self.post(host, StreamEvent::Stalled),
            proto::Event::Resumed => self.post(host, StreamEvent::Resumed),
            proto::Event::MtuChanged(mtu) => self.post(host, StreamEvent::MtuChanged(mtu)),
            proto::Event::CongestionChanged(state) => {
                host.events.push_back(Event::Log(Log::Congestion { id: self.id, state }));
            }
            proto::Event::Heartbeat(interval) => {
                if host.keepalive_rounds.start(host.now, interval) {
                    host.chores.push_back(Chore::KeepaliveRound);
                }
            }
            proto::Event::Channel(event) => self.handle_channel_event(host, event),
            proto::Event::Closed(outcome) => {
                let outcome = outcome.map_err(|failure| self.explain(failure, host.now));
                let outcome = outcome.and_then(|()| self.check_channels_delivered(host.now));
                self.close(host, outcome);
            }
        }
    }

    /// Tells the host what this stream holds, and the connection what it may hold. Returns the room
    /// for what is queued beside the connection: messages, and packets that wait for the firewall.
    pub(super) fn account_receive_memory(&mut self, host: &mut Host) -> usize {
        let queued = self.messages.as_ref().map_or(0, |it| it.memory())
            + self.strangers.as_ref().map_or(0, |it| it.memory());
        let data = self.connection().map_or(0, |connection| connection.receive_memory());
        let others = host.receive_memory.update(&mut self.receive_memory, data + queued);
        let mut allowance = memory::receive_allowance(host.settings.total_receive, others);
        // Half at most, since messages that are never read must not keep out data that is.
        let room = allowance.most.saturating_sub(data).min(allowance.most / 2);
        if let Role::Endpoint(endpoint) = &mut self.role {
            allowance.most = allowance.most.saturating_sub(queued);
            endpoint.connection.set_receive_allowance(allowance);
        }
        room
    }
}
