//! Channels between two of our peers, through udx-native.

use futures_util::future::join_all;
use tokio::io::AsyncWriteExt;
use udx::{Error, Peer};

use crate::support::process::Process;
use crate::support::{Host, KIB, assert_same, data, read_all};
use crate::{assert_is, with_each_version};

#[test]
fn channels_pass_its_relay_and_move_off_it_in_mid_transfer() {
    with_each_version(async |native| {
        let (one, two) = (Host::new(), Host::new());
        let arguments = format!("relay --left {} --right {}", one.addr(), two.addr());
        let relay = Process::start(native.peer(), &arguments).await;
        let [a, b] = [one.stream(1, relay.addr()), two.stream(2, relay.addr())]
            .map(|it| Peer::new(it).unwrap());
        let send = async |number| {
            let mut channel = a.open().await.unwrap();
            channel.write_all(&data(channel.number(), 300 * KIB)).await.unwrap();
            channel.shutdown().await.unwrap();
            if number == 3 {
                a.change_remote(&one.socket, 2, two.addr()).unwrap();
                b.change_remote(&two.socket, 1, one.addr()).unwrap();
            }
        };
        let receive = async |_| {
            let mut channel = b.accept().await.unwrap();
            assert_same(&read_all(&mut channel).await, &data(channel.number(), 300 * KIB));
        };
        tokio::join!(join_all((0..40).map(send)), join_all((0..40).map(receive)));
        tokio::try_join!(a.path_confirmed(), b.path_confirmed()).unwrap();
        drop(relay);
        b.close(0, b"direct").await;
        assert_is!(a.accept().await, Err(Error::PeerClosed { reason, .. }) if reason == "direct");
    });
}

#[test]
fn it_is_found_not_to_speak_channels() {
    with_each_version(async |native| {
        let host = Host::new();
        let other = Process::start(native.peer(), &format!("pipe --remote {}", host.addr())).await;
        let peer = Peer::new(host.stream(1, other.addr())).unwrap();
        let accepted = tokio::select! {
            accepted = peer.accept() => accepted,
            _ = other.finish(b"a greeting of some other protocol") => peer.accept().await,
        };
        assert_is!(accepted, Err(Error::NoChannels(_)));
    });
}
