//! Channels: their bytes, their ends, and the end of the peer that carries them.

use futures_util::future::join_all;
use tokio::io::{self, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use udx::{Channel, Error, Peer, Udx};

use crate::assert_is;
use crate::support::*;

async fn channel(from: &Peer, to: &Peer) -> (Channel, Channel) {
    (from.open().await.unwrap(), to.accept().await.unwrap())
}

async fn echo(peer: Peer) {
    while let Ok(mut channel) = peer.accept().await {
        tokio::spawn(async move {
            let (reader, writer) = channel.halves();
            io::copy(reader, writer).await?;
            writer.shutdown().await
        });
    }
}

async fn ask(peer: &Peer, seed: u64, len: usize) {
    let (mut channel, sent) = (peer.open().await.unwrap(), data(seed, len));
    let (reader, writer) = channel.halves();
    let write = async {
        writer.write_all(&sent).await.unwrap();
        writer.shutdown().await.unwrap();
    };
    assert_same(&tokio::join!(write, read_all(reader)).1, &sent);
}

#[test]
fn both_sides_open_far_more_channels_than_the_limit_and_each_echoes_whole() {
    run_threaded(async || {
        let (a, b) = peers_with(Peer::builder().channel_limit(16));
        let asks = (0..300).map(|seed| {
            let peer = if seed % 2 == 0 { a.clone() } else { b.clone() };
            tokio::spawn(async move { ask(&peer, seed, (1 << (seed % 21)) - 1).await })
        });
        let servers = [&a, &b].map(|peer| tokio::spawn(echo(peer.clone())));
        join_all(asks).await.into_iter().for_each(Result::unwrap);
        a.close(0, b"").await;
        join_all(servers).await;
        tokio::try_join!(a.closed(), b.closed()).unwrap();
    });
}

#[test]
fn channels_are_accepted_in_order_under_the_same_number_and_the_acceptor_may_speak_first() {
    run(async || {
        let (a, b) = peers();
        let mut opened = [(); 3].map(|()| a.try_open().unwrap());
        assert_is!(a.try_accept(), Err(Error::WouldBlock));
        for (number, near) in (0..).zip(&mut opened) {
            let mut far = b.accept().await.unwrap();
            assert_eq!((near.number(), near.is_opened_here()), (number, true));
            assert_eq!((far.number(), far.is_opened_here()), (number, false));
            far.write_frame(&data(number, 100 * KIB)).await.unwrap().await.unwrap();
            assert_same(&near.read_frame().await.unwrap().unwrap(), &data(number, 100 * KIB));
        }
    });
}

#[test]
fn each_direction_is_reset_by_itself_with_its_code() {
    run(async || {
        let (a, b) = peers();
        let (mut near, mut far) = channel(&a, &b).await;
        near.write_all(b"prefix").await.unwrap();
        near.acked().await.unwrap();
        near.reset_writing(7);
        let mut got = Vec::new();
        assert_is!(
            typed(far.read_to_end(&mut got).await),
            Err(Error::ChannelReset { code: 7, .. })
        );
        assert_eq!(got, b"prefix");
        assert_is!(typed(near.write(b"x").await), Err(Error::Destroyed));
        far.write_frame(b"still open").await.unwrap();
        assert_eq!(near.read_frame().await.unwrap().unwrap(), "still open");

        near.reset_reading(8);
        let written = far.write_all(&data(1, 8 * MIB)).await;
        assert_is!(typed(written), Err(Error::ChannelReset { code: 8, .. }));
        assert_is!(near.read_chunk().await, Err(Error::Destroyed));
    });
}

#[test]
fn a_reset_wakes_all_that_wait_on_either_side() {
    run(async || {
        let (a, b) = peers();
        let (mut near, mut far) = channel(&a, &b).await;
        let (handle, much) = (near.handle(), data(1, 8 * MIB));
        let ((near_in, near_out), (far_in, far_out)) = (near.halves(), far.halves());
        let outcomes = tokio::join!(
            biased;
            async { typed(near_out.write_all(&much).await) },
            handle.acked_to(u64::MAX),
            async { near_in.readable().await },
            async { handle.reset(9) },
            async { typed(far_out.write_all(&much).await) },
            async { typed(io::copy(far_in, &mut io::sink()).await) },
        );
        use Error::{ChannelReset, Destroyed};
        assert_is!(
            outcomes,
            (
                Err(Destroyed),
                Err(Destroyed),
                Err(Destroyed),
                (),
                Err(ChannelReset { code: 9, .. }),
                Err(ChannelReset { code: 9, .. })
            )
        );
    });
}

#[test]
fn a_dropped_channel_delivers_what_it_wrote_unless_data_was_unread() {
    run(async || {
        let (a, b) = peers();
        let (mut near, mut far) = channel(&a, &b).await;
        let receipt = near.write_frame(&data(1, 3 * MIB)).await.unwrap();
        drop(near);
        assert_same(&read_all(&mut far).await[3..], &data(1, 3 * MIB));
        receipt.await.unwrap();
        assert_is!(
            typed(far.write(b"nobody reads").await),
            Err(Error::ChannelReset { code: 0, .. })
        );

        let (near, mut far) = channel(&a, &b).await;
        far.write_frame(b"unread").await.unwrap().await.unwrap();
        drop(near);
        assert_is!(far.read_chunk().await, Err(Error::ChannelReset { code: 0, .. }));
    });
}

#[test]
fn a_peer_may_sign_off_to_a_channel_that_was_shut_down_and_dropped() {
    run(async || {
        let (a, b) = peers();
        for (len, is_tolerated) in [(0, true), (128, true), (129, false)] {
            let (mut near, mut far) = channel(&a, &b).await;
            near.shutdown().await.unwrap();
            drop(near);
            // Its STOP is ahead of this.
            channel(&a, &b).await;
            let signed_off = async { far.write_all(&vec![0; len]).await.and(far.shutdown().await) };
            assert_eq!(signed_off.await.is_ok(), is_tolerated, "{len} bytes");
        }
    });
}

#[test]
fn a_close_delivers_what_was_written_and_only_an_ended_channel_ends_cleanly() {
    run(async || {
        let (a, b) = peers();
        let [mut ended, mut open] = [(); 2].map(|()| a.try_open().unwrap());
        ended.write_frame(&data(1, 500 * KIB)).await.unwrap();
        open.write_all(b"a prefix").await.unwrap();
        drop(ended);
        a.close(3, b"bye").await;
        a.closed().await.unwrap();
        assert_is!(a.open().await, Err(Error::StreamClosed));
        assert_is!(typed(open.shutdown().await), Err(Error::StreamClosed));

        assert_same(&read_all(&mut b.accept().await.unwrap()).await[3..], &data(1, 500 * KIB));
        let mut got = Vec::new();
        let error = typed(b.accept().await.unwrap().read_to_end(&mut got).await).unwrap_err();
        assert_eq!(
            (&got[..], error.to_string()),
            (&b"a prefix"[..], b.accept().await.unwrap_err().to_string())
        );
        assert_is!(error, Error::PeerClosed { code: 3, reason, .. } if reason == "bye");
    });
}

#[test]
fn a_dropped_peer_lasts_as_long_as_its_channels_and_refuses_new_ones() {
    run(async || {
        let (a, b) = peers();
        let (mut near, mut far) = channel(&a, &b).await;
        drop(a);
        assert_is!(
            b.open().await.unwrap().read_chunk().await,
            Err(Error::ChannelReset { code: 0, .. })
        );
        near.write_all(b"last words").await.unwrap();
        drop(near);
        assert_eq!(read_all(&mut far).await, b"last words");
        assert_is!(b.accept().await, Err(Error::PeerClosed { code: 0, .. }));
        b.closed().await.unwrap();
    });
}

#[test]
fn a_destroyed_stream_fails_every_channel_on_both_sides() {
    run(async || {
        let (a, b) = peers();
        let (mut near, mut far) = channel(&a, &b).await;
        let outcomes = tokio::join!(biased; near.read_chunk(), a.accept(), async { a.destroy() }, far.read_chunk(), b.accept());
        use Error::{Destroyed, Reset};
        assert_is!(outcomes, (Err(Destroyed), Err(Destroyed), (), Err(Reset), Err(Reset)));
    });
}

#[test]
fn a_stream_that_has_carried_a_handshake_turns_over_with_whatever_it_has_read_ahead() {
    run(async || {
        let (mut a, mut b) = pair();
        let greeting =
            [&data(1, 50 * KIB).iter().map(|it| it | 16).collect::<Vec<_>>()[..], b"\n"].concat();
        a.write_all(&greeting).await.unwrap();
        let a = Peer::new(a).unwrap();
        let mut near = a.open().await.unwrap();
        near.write_frame(&data(2, 30 * KIB)).await.unwrap();
        a.acked_to(80 * KIB as u64).await.unwrap();
        a.acked().await.unwrap();
        let mut got = Vec::new();
        b.read_until(b'\n', &mut got).await.unwrap();
        assert_same(&got, &greeting);
        let b = Peer::new(b).unwrap();
        assert_same(
            &b.try_accept().unwrap().read_frame().await.unwrap().unwrap(),
            &data(2, 30 * KIB),
        );
        b.send_message(b"beside").await.unwrap();
        assert_eq!(a.recv_message().await.unwrap().unwrap().0, "beside");
    });
}

#[test]
fn each_way_of_not_speaking_channels_has_its_own_error() {
    run(async || {
        for how in
            ["not the preface", "another version", "only echoes", "has ended", "sent nothing"]
        {
            let (near, mut far) = Host::impatient().pair(&Host::new(), 1);
            let peer = Peer::new(near).unwrap();
            let mut channel = peer.open().await.unwrap();
            let (reader, writer) = far.halves();
            let _ = match how {
                "not the preface" => writer.write_all(b"HTTP/1.1 400 Bad Request\r\n").await,
                "another version" => writer.write_all(b"UDXC\x02-----------").await,
                "only echoes" => io::copy(reader, writer).await.map(drop),
                "has ended" => writer.shutdown().await,
                _ => Ok(()),
            };
            assert_is!(channel.read_chunk().await, Err(Error::NoChannels(text)) if text.contains(how));
            assert_is!(far.closed().await, Err(Error::Reset));
        }
    });
}

#[test]
fn bad_settings_and_unfit_streams_are_refused() {
    run(async || {
        assert_is!(Peer::new(Udx::new().stream(1).unwrap()), Err(Error::NotConnected));
        assert_is!(Peer::builder().channel_limit(15).build(pair().0), Err(Error::InvalidInput(_)));
        assert_is!(
            Peer::builder().channel_receive_limit(KIB).build(pair().0),
            Err(Error::InvalidInput(_))
        );
        let ((a, b), leg) = (peers(), Udx::new().stream(1).unwrap());
        assert_is!(a.open().await.unwrap().set_weight(0), Err(Error::InvalidInput(_)));
        assert_is!(b.relay_to(&leg), Err(Error::ForeignHandle));
    });
}
