//! Starts and stops the web side's threads.

use std::{
    io,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    sync::{Arc, mpsc},
    time::Duration,
};

use axum::http::StatusCode;
use tokio::runtime::{Builder, Runtime};

use crate::{
    Host, Shared, Snapshot, dns, routes,
    server::{self, Limits, Origin, Server, Service, refusal},
    upkeep::Upkeep,
};

/// The threads that serve connections, and the most that [`Shared::compute`] uses.
const SERVING_THREADS: usize = 2;
const COMPUTING_THREADS: usize = 4;
/// How long a start waits for the ports and the authority. Voice must not wait for a disk.
const PATIENCE: Duration = Duration::from_millis(500);
/// How often a port that cannot be opened is tried again.
const RETRY: Duration = Duration::from_secs(1);

/// Threads that stop, without being waited for, when this is dropped.
pub struct Threads(Option<Runtime>);

impl Threads {
    /// They have ordinary priority, since a real-time thread does not pass its own on.
    pub(crate) fn start(name: &str, count: usize) -> io::Result<(Self, tokio::runtime::Handle)> {
        let mut builder = Builder::new_multi_thread();
        builder.thread_name(name).worker_threads(count).max_blocking_threads(COMPUTING_THREADS);
        let runtime = builder.enable_all().build()?;
        let handle = runtime.handle().clone();
        Ok((Self(Some(runtime)), handle))
    }
}

impl Drop for Threads {
    fn drop(&mut self) {
        self.0.take().into_iter().for_each(Runtime::shutdown_background);
    }
}

/// Serves what `[web]` asks for. A port that is taken raises an alarm, and is no reason to leave a crew without voice.
pub fn start(
    host: Arc<dyn Host>,
    site: Snapshot,
    site_file: Option<PathBuf>,
    state_dir: PathBuf,
) -> io::Result<(Shared, Threads)> {
    let (threads, runtime) = Threads::start("web", SERVING_THREADS)?;
    let (shared, carry_jobs) = Shared::new(host, site, site_file, state_dir);
    let (is_starting, started) = mpsc::channel();
    runtime.spawn(carry_jobs);
    runtime.spawn(crate::identity::keep_keys(shared.clone()));
    for address in shared.site().web.addresses() {
        runtime.spawn(serve_dns(shared.clone(), address, is_starting.clone()));
    }
    runtime.spawn(serve_https(shared.clone(), is_starting));
    // Nothing is ever sent. It ends when every task has let go.
    let _ = started.recv_timeout(PATIENCE);
    Ok((shared, threads))
}

async fn serve_https(shared: Shared, is_starting: mpsc::Sender<()>) {
    // Each waits for its port by itself, since the core needs the keys of tokens even if the port is taken.
    let open_at = |address| {
        let (shared, is_starting) = (shared.clone(), is_starting.clone());
        let address = SocketAddr::new(address, shared.site().web.address.port());
        tokio::spawn(
            async move { open(&shared, ["HTTPS", "second HTTPS"], address, is_starting, server::listen).await },
        )
    };
    let listeners: Vec<_> = shared.site().web.addresses().map(open_at).collect();
    let tls = Upkeep::start(shared.clone(), is_starting).await;
    let announcement = format!("serving {}", shared.site().web.origin());
    let router = routes::all(&shared).fallback(async || refusal(StatusCode::NOT_FOUND, "there is no such page"));
    let (trail, counters) = (shared.trail().clone(), shared.0.counters.clone());
    let origin = move |host: Option<&str>| {
        let web = &shared.site().web;
        host.and_then(|host| web.origin_for(host)).map_or_else(|| Origin::Other(web.origin()), Origin::Own)
    };
    let server = Server::new(Service { router, tls, origin: Box::new(origin), trail }, Limits::default(), counters);
    let mut announcement = Some(announcement);
    for listener in listeners {
        let (server, announcement) = (server.clone(), announcement.take());
        tokio::spawn(async move {
            if let Ok(listener) = listener.await {
                announcement.inspect(|text| tracing::info!("{text}"));
                server.serve(listener).await;
            }
        });
    }
}

async fn serve_dns(shared: Shared, address: IpAddr, is_starting: mpsc::Sender<()>) {
    let Some(port) = shared.site().web.dns.map(|first| first.port()) else { return };
    let socket = open(&shared, ["DNS", "second DNS"], SocketAddr::new(address, port), is_starting, dns::listen).await;
    dns::serve(socket, shared).await;
}

async fn open<T>(
    shared: &Shared,
    [service, at_second_address]: [&'static str; 2],
    address: SocketAddr,
    is_starting: mpsc::Sender<()>,
    listen: fn(SocketAddr) -> io::Result<T>,
) -> T {
    let mut is_starting = Some(is_starting);
    let subject = if address.ip() == shared.site().web.address.ip() { service } else { at_second_address };
    loop {
        let outcome = listen(address);
        let text = |error: &io::Error| {
            let advice = match error.kind() {
                io::ErrorKind::PermissionDenied => "; a port below 1024 needs CAP_NET_BIND_SERVICE",
                _ => "",
            };
            format!("handsets cannot sign in, since {service} cannot be served on {address}: {error}{advice}")
        };
        shared.set_alarm(subject, outcome.as_ref().err().map(text));
        if let Ok(socket) = outcome {
            return socket;
        }
        is_starting.take();
        tokio::time::sleep(RETRY).await;
    }
}
