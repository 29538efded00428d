//! The settings of QUIC.

use std::{
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    sync::Arc,
    time::Duration,
};

use anyhow::Result;
use quinn_proto::{
    ClientConfig, Endpoint, EndpointConfig, RandomConnectionIdGenerator, ServerConfig, TransportConfig,
    crypto::rustls::{QuicClientConfig, QuicServerConfig},
};

use super::{congestion, streams::MOST_STREAMS, tls};
use crate::key::PrivateKey;

/// QUIC is told that every vehicle is here. It tells them apart by connection ID, and never sees a route change.
pub(crate) const ANYWHERE: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::new(192, 0, 2, 0), 1));

pub(crate) fn endpoint(key: &PrivateKey) -> Result<(Endpoint, ClientConfig)> {
    let mut transport = TransportConfig::default();
    transport
        // Silence is judged in `liveness`.
        .max_idle_timeout(None)
        .initial_rtt(Duration::from_millis(60))
        .max_concurrent_bidi_streams(0_u8.into())
        .max_concurrent_uni_streams(MOST_STREAMS.into())
        .stream_receive_window(congestion::CHANNEL_WINDOW.into())
        .congestion_controller_factory(Arc::new(congestion::Factory))
        // Voice that has waited longer than this holds is not worth sending.
        .datagram_send_buffer_size(64 * 1024)
        .datagram_receive_buffer_size(Some(256 * 1024));
    let transport = Arc::new(transport);

    let (client, server) = tls::configs(key)?;
    let mut client = ClientConfig::new(Arc::new(QuicClientConfig::try_from(client)?));
    client.transport_config(transport.clone());
    let mut server = ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(server)?));
    server.transport_config(transport).migration(false);

    let mut config = EndpointConfig::default();
    config.grease_quic_bit(false).cid_generator(|| Box::new(RandomConnectionIdGenerator::new(4)));
    // Packets stay at 1,200 bytes, which any route carries, with a relay's header too.
    let discovers_mtu = false;
    Ok((Endpoint::new(Arc::new(config), Some(Arc::new(server)), discovers_mtu, None), client))
}
