//! The end always arrives, or an error does, and never a predecessor's.

use super::*;

async fn read_all(stream: &mut Stream) -> std::io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).await.map(|_| bytes)
}

async fn say(stream: &mut Stream, words: &[u8]) -> std::io::Result<()> {
    stream.write_all(words).await?;
    stream.shutdown().await
}

/// Both sides write, end and read to the end. Returns what each has read.
async fn converse(a: &mut Stream, b: &mut Stream, words: &[u8]) -> [Vec<u8>; 2] {
    tokio::try_join!(biased; say(a, words), say(b, words)).unwrap();
    [read_all(a).await.unwrap(), read_all(b).await.unwrap()]
}

#[test]
fn a_timeout_takes_its_own_length_of_paused_time_and_names_the_peer() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (mut stream, start) = (a.stream(1, b.addr()), Instant::now());
        stream.set_timeout(secs(3)).unwrap();
        stream.write_all(&[0; 50_000]).await.unwrap();
        let error = stream.closed().await.unwrap_err();
        assert!((secs(3)..ms(3100)).contains(&start.elapsed()));
        assert!(error.to_string().contains(&b.addr().to_string()), "{error}");
    });
}

#[test]
fn the_mtu_is_blamed_only_if_small_packets_still_get_through() {
    for is_mtu in [false, true] {
        simulate(1, async |world| {
            let (a, b) = two_hosts(&world);
            let (from, to) = a.pair(&b, 1);
            let sender = from.handle();
            flood((from, to)).over(secs(2)).await;
            world.drop_if(move |datagram| !is_mtu || datagram.bytes.len() > 1200);
            let error = sender.closed().await.unwrap_err();
            assert_eq!(error.to_string().contains("MTU"), is_mtu, "{error}");
        });
    }
}

#[test]
fn ids_that_one_side_reopens_first_carry_the_new_bytes() {
    for (first_len, lead) in [(0, 100), (3, 100), (3, 3000), (50_000, 100)] {
        simulate(1, async |world| {
            let (a, b) = two_hosts(&world);
            let (mut old_a, mut old_b) = a.pair(&b, 1);
            converse(&mut old_a, &mut old_b, &vec![1; first_len]).await;
            tokio::try_join!(old_a.closed(), old_b.closed()).unwrap();

            let mut early = a.stream(1, b.addr());
            let late = async {
                sleep(ms(lead)).await;
                read_all(&mut b.stream(1, a.addr())).await
            };
            let (_, got) = tokio::try_join!(biased; say(&mut early, b"two"), late).unwrap();
            assert_eq!(got, b"two");
        });
    }
}

#[test]
fn a_peer_that_restarts_with_the_same_ids_is_an_error_at_both_ends() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let (mut writer, mut reader) = a.pair(&b, 1);
        writer.write_all(b"one").await.unwrap();
        writer.acked().await.unwrap();
        let a = a.restart().await;

        let mut writer = a.stream(1, b.addr());
        writer.write_all(b"two").await.unwrap();
        sleep(ms(10)).await;
        assert!(say(&mut writer, b"three").await.is_err());
        let mut got = Vec::new();
        assert!(reader.read_to_end(&mut got).await.is_err());
        assert_eq!(got, b"one");
        assert!(matches!(reader.closed().await, Err(Error::PeerRestarted)));
    });
}

#[test]
fn an_outage_as_the_second_side_ends_does_not_lose_the_end() {
    for outage in [3, 4, 10].map(secs) {
        simulate(1, async |world| {
            let (a, b) = two_hosts(&world);
            let (mut first, mut second) = a.pair(&b, 1);
            say(&mut first, b"question").await.unwrap();
            read_all(&mut second).await.unwrap();
            let exit = async {
                second.shutdown().await.unwrap();
                b.socket.close().await;
            };
            tokio::join!(biased; world.outage(b.site, outage), exit);
            assert_eq!(timeout(secs(1), read_all(&mut first)).await.unwrap().unwrap(), b"");
        });
    }
}

#[test]
fn lost_resets_do_not_leave_a_reader_waiting() {
    simulate(1, async |world| {
        let (a, b) = two_hosts(&world);
        let ((stream, peer), mut resets) = (a.pair(&b, 1), 0..);
        world.drop_if(move |it| has_flag(it, Flags::DESTROY) && resets.next() < Some(3));
        stream.destroy();
        assert!(matches!(timeout(secs(10), peer.closed()).await, Ok(Err(Error::Reset))));
    });
}

#[test]
fn a_shutdown_resets_each_of_many_peers_despite_some_loss() {
    simulate(1, async |world| {
        let link = Link::new(1000, ms(10)).with(|link| link.loss = 0.01);
        let (a, b) = (world.host(link.clone()), world.host(link));
        let pairs = Vec::from_iter((0..1000).map(|id| a.pair(&b, id)));
        a.udx.shutdown();
        sleep(secs(1)).await;
        assert!(pairs.iter().all(|(_, peer)| peer.is_closed()));
    });
}

#[test]
fn a_host_that_only_receives_messages_keeps_its_nat_open() {
    simulate(1, async |world| {
        let (phone, server) = (host_behind_nat(&world, secs(20)), world.host(broadband()));
        let (receiver, sender) = dial(&phone, &server).await;
        for stream in [&receiver, &sender] {
            stream.set_roaming(false).unwrap();
        }
        for _ in 0..100 {
            sender.send_message(b"news").await.unwrap();
            timeout(secs(1), receiver.recv_message()).await.unwrap().unwrap();
            sleep(secs(1)).await;
        }
    });
}

#[test]
fn the_default_keepalive_of_a_udx_finds_a_peer_that_has_gone() {
    simulate(1, async |world| {
        let settings = Udx::builder().keepalive(secs(1));
        let a = world.host_at(world.site(broadband(), None), settings);
        let (stream, _peer) = a.pair(&world.host(broadband()), 1);
        sleep(secs(60)).await;
        assert!(!stream.is_closed());
        let (_, outcome) = tokio::join!(world.outage(a.site, secs(20)), stream.closed());
        assert!(matches!(outcome, Err(Error::TimedOut { .. })));
    });
}
