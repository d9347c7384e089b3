//! A sender that its owner holds back by the quota of `poll_transmit`.

use super::*;
use crate::proto::CongestionState;
use crate::proto::{Grants, Wait};

/// Sends what `quota` allows, and returns the number of bytes.
fn send(s: &mut Script, quota: usize) -> usize {
    let mut batch = Vec::new();
    s.connection.poll_transmit(s.now, Grants { rate_cap: quota, ..Grants::UNLIMITED }, &mut batch);
    batch.len()
}

#[test]
fn a_probe_that_waits_for_quota_is_not_followed_by_timeouts() {
    let mut s = Script::new();
    s.write(1);
    for _ in 0..50 {
        s.now = s.now + ms(100);
        s.connection.handle_timeout(s.now);
        assert_eq!(send(&mut s, 0), 0);
        assert!(s.connection.poll_timeout() > Some(s.now));
    }
    assert_eq!(s.sent(), ["DATA 0"]);
    assert_eq!((s.wait(ms(399)).len(), s.connection.metrics().timeouts), (0, 0));
}

#[test]
fn a_rate_that_the_quota_limits_is_not_taken_for_the_paths() {
    let mut s = Script::new();
    for next in 1..100 {
        s.connection.write(&[0; 2000]);
        assert!(send(&mut s, 1) > 0);
        s.now = s.now + ms(10);
        s.take(ack(next));
    }
    assert_eq!(s.connection.congestion_state(), CongestionState::Startup);
    assert_eq!(s.connection.path_estimate().unwrap().rate, None);
}

#[test]
fn a_stream_that_shares_the_driver_with_many_takes_one_batch_from_its_writer() {
    let mut sim = Sim::new(1, Link::new(1000, ms(10)));
    let end = add_bulk_flow(&mut sim);
    sim.run_for(ms(300));
    assert!(sim[end].connection.unsent() > 256 << 10);
    sim[end].connection.set_waiting_streams(1000);
    sim.run_for(ms(50));
    assert!(sim[end].connection.unsent() <= 64 << 10);
}

#[test]
fn may_send_names_the_first_limit_that_stands_in_the_way() {
    let (mut s, all) = (Script::new(), Grants::UNLIMITED);
    assert_eq!(s.connection.may_send(all), Err(Wait::Application));
    s.connection.write(&[0; 100_000]);
    assert_eq!(
        s.connection.may_send(Grants { first_flight: 0, rate_cap: 0, ..all }),
        Err(Wait::FirstFlight)
    );
    assert_eq!(s.connection.may_send(Grants { rate_cap: 0, ..all }), Err(Wait::RateCap));
    assert_eq!(s.connection.may_send(Grants { first_flight: 900, rate_cap: 5000, ..all }), Ok(900));
    let sent = s.sent().len() as u32;
    assert_eq!(s.connection.may_send(all), Err(Wait::Congestion));

    s.now = s.connection.poll_timeout().unwrap();
    s.connection.handle_timeout(s.now);
    let crowded = Grants { may_repair_first_flight: false, ..all };
    assert_eq!(s.connection.may_send(crowded), Err(Wait::CrowdedSocket));
    s.take(ack(sent).window(0));
    assert_eq!(s.connection.may_send(crowded), Err(Wait::PeerWindow));
}
