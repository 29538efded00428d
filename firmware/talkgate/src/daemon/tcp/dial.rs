//! Opens a connection to a peer or the SIP core.

use std::{io, net::SocketAddr, sync::Arc, time::Instant};

use sip::{Flow, Transport};
use tokio::net::TcpSocket;
use tokio_rustls::TlsConnector;

use super::{
    Policy,
    connection::{self, Line, News, Stream, in_time},
};
use crate::Tls;

/// What is queued meanwhile is written once the connection is open, or is lost with it.
pub(super) async fn dial(mut line: Line, start: Instant, policy: Arc<Policy>) {
    let opening = async {
        tokio::time::sleep_until(start.into()).await;
        open(line.herald.flow, &policy).await
    };
    let opened = tokio::select! {
        opened = opening => opened,
        _ = &mut line.dropped => return,
    };
    match opened {
        Ok(stream) => connection::serve(stream, line).await,
        Err(error) => line.herald.report(News::Ended(Some(error))).await,
    }
}

async fn open(flow: Flow, policy: &Policy) -> io::Result<Box<dyn Stream>> {
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // The server knows this gateway by its address.
    socket.bind(SocketAddr::new(policy.address, 0))?;
    let stream = in_time("answer", socket.connect(flow.remote)).await?;
    connection::tune(&stream, true)?;
    if flow.transport != Transport::Tls {
        return Ok(Box::new(stream));
    }
    let (tls, server) = policy.tls.as_ref().zip(policy.servers_at(flow).next()).ok_or(io::ErrorKind::Unsupported)?;
    let name = Tls::name(&server.domain).map_err(io::Error::other)?;
    let stream = in_time("TLS handshake", TlsConnector::from(tls.client.clone()).connect(name, stream)).await?;
    policy.require_names(flow, stream.get_ref().1)?;
    Ok(Box::new(stream))
}
