//! Closing second, and closing in crowds.

use super::*;

/// The stream whose peer has said its piece and dropped its end.
async fn left_by(first: &Host, second: &Host, is_dialled: bool) -> Stream {
    let (mut left, mut stays) =
        if is_dialled { dial(first, second).await } else { first.pair(second, 1) };
    left.write_all(b"bye").await.unwrap();
    drop(left);
    assert_eq!(stays.read_to_end(&mut Vec::new()).await.unwrap(), 3);
    sleep(ms(100)).await;
    stays
}

#[test]
fn closing_second_does_not_wait_for_a_peer_that_has_gone() {
    for_seeds(60, |seed| {
        simulate(seed, async |world| {
            let (first, second) = two_hosts(&world);
            let mut stream = left_by(&first, &second, seed % 2 == 0).await;
            let mut sent = 0..;
            // Any two of the three may be lost.
            world.drop_if(move |it| has_flag(it, Flags::GONE) && sent.next() != Some(seed / 3 % 3));
            match seed % 3 {
                0 => first.udx.shutdown(),
                _ => first.socket.close().await,
            }
            sleep(secs(seed % 5 * 2)).await;
            let start = Instant::now();
            stream.shutdown().await.unwrap();
            second.socket.close().await;
            assert!(start.elapsed() < secs(1), "{:?}", start.elapsed());
        });
    });
}

#[test]
fn nor_for_one_that_has_forgotten_the_stream() {
    for limit in [0, 10] {
        simulate(1, async |world| {
            let first =
                world.host_at(world.site(broadband(), None), Udx::builder().lingering_limit(limit));
            let mut stream = left_by(&first, &world.host(broadband()), false).await;
            sleep(secs(20)).await;
            timeout(secs(1), stream.shutdown()).await.unwrap().unwrap();
        });
    }
}

#[test]
fn data_for_a_peer_that_has_gone_is_a_prompt_reset_and_never_a_clean_close() {
    simulate(1, async |world| {
        let (first, second) = two_hosts(&world);
        let mut stream = left_by(&first, &second, true).await;
        first.socket.close().await;
        stream.write_all(b"too late").await.unwrap();
        let error = timeout(secs(1), stream.shutdown()).await.unwrap().unwrap_err();
        assert_eq!(error.kind(), std::io::ErrorKind::ConnectionReset);
    });
}

#[test]
fn a_lost_trailer_is_repaired_while_the_peer_that_is_going_still_answers() {
    for pause in (0..200).step_by(25) {
        simulate(1, async |world| {
            let (first, second) = two_hosts(&world);
            let (mut left, mut stays) = dial(&first, &second).await;
            transfer(&mut stays, &mut left, 100).await;
            transfer(&mut left, &mut stays, 100).await;
            let mut trailers = 0..;
            world.drop_if(move |it| has_flag(it, Flags::DATA) && trailers.next() == Some(0));
            let leave = async {
                left.shutdown().await.unwrap();
                drop(left);
                first.socket.close().await;
            };
            let sign_off = async {
                stays.read_to_end(&mut Vec::new()).await.unwrap();
                sleep(ms(pause)).await;
                stays.write_all(&[0; 24]).await.unwrap();
                stays.shutdown().await.unwrap();
            };
            tokio::join!(biased; leave, sign_off);
        });
    }
}

#[test]
fn a_busy_server_answers_for_each_of_its_closed_streams() {
    simulate(1, async |world| {
        let (client, server) = two_hosts(&world);
        let mut streams = Vec::from_iter((0..10_000).map(|id| client.pair(&server, id).0));
        for stream in &mut streams {
            stream.read_to_end(&mut Vec::new()).await.unwrap();
        }
        sleep(secs(1)).await;
        assert_eq!(server.udx.stats().lingering_streams, 10_000);
        // Only a stream that is still known can reset its writer.
        let (mut oldest, mut ends) = (streams.remove(0), JoinSet::new());
        oldest.write_all(b"unwanted").await.unwrap();
        assert!(matches!(oldest.closed().await, Err(Error::Reset)));
        streams.into_iter().for_each(|mut it| drop(ends.spawn(async move { it.shutdown().await })));
        let ends = timeout(secs(5), ends.join_all()).await.unwrap();
        ends.into_iter().for_each(|end| end.unwrap());
    });
}

#[test]
fn the_resets_of_a_crowd_are_repeated_after_their_burst_is_lost() {
    simulate(1, async |world| {
        let (here, there) = two_hosts(&world);
        let pairs = Vec::from_iter((0..10_000).map(|id| here.pair(&there, id)));
        let destroy = async { pairs.iter().for_each(|(stream, _)| stream.destroy()) };
        tokio::join!(biased; world.outage(here.site, ms(100)), destroy);
        timeout(secs(8), there.socket.idle()).await.unwrap();
    });
}
