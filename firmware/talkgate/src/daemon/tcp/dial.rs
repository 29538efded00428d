//! Opens a connection to a peer or the SIP core.

use std::{io, net::SocketAddr, sync::Arc, time::Instant};

use sip::{Flow, Transport};
use tokio::net::TcpSocket;

use super::{
    Rules,
    connection::{self, Line, News, OPENING_LIMIT, Stream, in_time},
};

/// What is queued meanwhile is written once the connection is open, or is lost with it.
pub(super) async fn dial(mut line: Line, start: Instant, rules: Arc<Rules>) {
    let opening = async {
        tokio::time::sleep_until(start.into()).await;
        open(line.herald.flow, &rules).await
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

async fn open(flow: Flow, rules: &Rules) -> io::Result<Box<dyn Stream>> {
    let socket = if flow.remote.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    // The server knows this gateway by its address.
    socket.bind(SocketAddr::new(rules.address, 0))?;
    let stream = in_time("answer", OPENING_LIMIT, socket.connect(flow.remote)).await?;
    connection::tune(&stream, true)?;
    if flow.transport == Transport::Tls {
        return rules.open_tls(stream, flow).await;
    }
    Ok(Box::new(stream))
}
