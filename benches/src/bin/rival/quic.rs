//! quinn, with every stream on one connection.

use std::sync::Arc;

use anyhow::{Context, Result};
use quinn::congestion::BbrConfig;
use quinn::rustls::RootCertStore;
use quinn::rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer};
use quinn::{
    ClientConfig, Endpoint, EndpointConfig, MtuDiscoveryConfig, ServerConfig, TokioRuntime,
    TransportConfig,
};
use udx_benches::{MAX_DATAGRAM, roomy_socket};

use crate::{Args, Protocol, workload};

const SERVER_NAME: &str = "localhost";

/// Over the largest bandwidth-delay product among the scenarios; quinn's default is 1.25 MB. With
/// 32 MiB its BBR overflows the long fat link, and the receiver gives up with "too many gaps".
const WINDOW: u32 = 12 << 20;

pub async fn run(args: &Args) -> Result<()> {
    let socket = roomy_socket(args.bind)?;
    let endpoint = Endpoint::new(EndpointConfig::default(), None, socket, Arc::new(TokioRuntime))?;
    if args.role.listens() { serve(args, endpoint).await } else { dial(args, endpoint).await }
}

async fn serve(args: &Args, endpoint: Endpoint) -> Result<()> {
    let (certificate, key) = identity()?;
    let mut config = ServerConfig::with_single_cert(vec![certificate], key.into())?;
    config.transport_config(transport(args));
    endpoint.set_server_config(Some(config));
    workload::announce_ready();

    let connection = endpoint.accept().await.context("the endpoint closed")?.await?;
    workload::run(args, async || Ok(duplex(connection.accept_bi().await?))).await?;
    // Leaving first would take this side's unacknowledged stream ends along.
    connection.closed().await;
    Ok(())
}

async fn dial(args: &Args, endpoint: Endpoint) -> Result<()> {
    let mut roots = RootCertStore::empty();
    roots.add(identity()?.0)?;
    let mut config = ClientConfig::with_root_certificates(Arc::new(roots))?;
    config.transport_config(transport(args));

    let connection = endpoint.connect_with(config, args.remote, SERVER_NAME)?.await;
    let connection = connection.with_context(|| format!("cannot connect to {}", args.remote))?;
    workload::run(args, async || Ok(duplex(connection.open_bi().await?))).await?;
    connection.close(0u8.into(), b"");
    endpoint.wait_idle().await;
    Ok(())
}

fn duplex((writer, reader): (quinn::SendStream, quinn::RecvStream)) -> impl workload::Stream {
    tokio::io::join(reader, writer)
}

fn transport(args: &Args) -> Arc<TransportConfig> {
    let mut discovery = MtuDiscoveryConfig::default();
    discovery.upper_bound(MAX_DATAGRAM);
    let mut config = TransportConfig::default();
    config
        .mtu_discovery_config(Some(discovery))
        .max_concurrent_bidi_streams(args.streams.get().into())
        .stream_receive_window(WINDOW.into())
        .send_window(args.send_window.unwrap_or(WINDOW).into());
    if let Protocol::QuicBbr = args.protocol {
        config.congestion_controller_factory(Arc::new(BbrConfig::default()));
    }
    Arc::new(config)
}

/// A self-signed certificate. Both processes make it from the same public seed, so the client can
/// verify it without their sharing a file. It costs what real encryption does and protects nothing.
fn identity() -> Result<(CertificateDer<'static>, PrivatePkcs8KeyDer<'static>)> {
    /// What precedes an Ed25519 seed in PKCS #8 (RFC 8410).
    const PKCS8_PREFIX: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
    let key = PrivatePkcs8KeyDer::from([PKCS8_PREFIX, &[1; 32]].concat());
    let params = rcgen::CertificateParams::new([SERVER_NAME.to_owned()])?;
    let certificate = params.self_signed(&rcgen::KeyPair::try_from(&key)?)?;
    Ok((certificate.into(), key))
}
