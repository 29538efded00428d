//! The daemon's end of the control socket. The socket file's permissions say who may use it.

use std::{
    fs::{self, Permissions},
    io::{self, ErrorKind},
    os::unix::{
        fs::{FileTypeExt, PermissionsExt},
        net::UnixStream as BlockingStream,
    },
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail};
use control::{Error, ErrorCode, PATIENCE, spare_socket, with_short_path};
use serde_json::{Value, json};
use socket2::{Domain, SockAddr, Socket, Type};
use tokio::{
    io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader},
    net::{UnixListener, UnixStream},
    task::JoinSet,
    time::timeout,
};

use super::{
    requests::{Encoded, Requester},
    watch::CaptureStream,
};

const MAX_CLIENTS: usize = 16;
const MAX_REQUEST: u64 = 16 << 10;
/// How much of an answer is written before the floor gets a turn.
const PIECE: usize = 64 << 10;

/// A listening socket whose file goes when it does.
pub(super) struct ControlSocket {
    socket: Socket,
    path: PathBuf,
}

impl ControlSocket {
    pub(super) fn bind(path: &Path) -> Result<Self> {
        if let Ok(existing) = fs::symlink_metadata(path) {
            if !existing.file_type().is_socket() {
                bail!("{} is not a socket, and is left as it is; set control_socket to another path", path.display());
            }
            if with_short_path(path, |path| BlockingStream::connect(path)).is_ok() {
                bail!("another program is listening on the control socket {}", path.display());
            }
        }
        let bound = Self::replace(path).or_else(|error| {
            let is_denied = error.kind() == ErrorKind::PermissionDenied;
            if !is_denied && !super::is_disk_trouble(&error) {
                return Err(error);
            }
            let spare = spare_socket(path);
            tracing::warn!("cannot create {} ({error}), so the control socket is {}", path.display(), spare.display());
            Self::replace(&spare)
        });
        bound.with_context(|| format!("cannot create the control socket {}", path.display()))
    }

    fn replace(path: &Path) -> io::Result<Self> {
        fs::remove_file(path).or_else(|error| if error.kind() == ErrorKind::NotFound { Ok(()) } else { Err(error) })?;
        let socket = Socket::new(Domain::UNIX, Type::STREAM, None)?;
        with_short_path(path, |path| socket.bind(&SockAddr::unix(path)?))?;
        let bound = Self { socket, path: path.to_owned() };
        // Nobody can connect before `listen`, so the permissions are never too wide.
        fs::set_permissions(path, Permissions::from_mode(0o660))?;
        bound.socket.listen(128)?;
        bound.socket.set_nonblocking(true)?;
        Ok(bound)
    }

    /// Serves until the set is dropped.
    pub(super) fn start(&self, requester: Requester) -> io::Result<JoinSet<()>> {
        let listener = UnixListener::from_std(std::os::fd::OwnedFd::from(self.socket.try_clone()?).into())?;
        Ok(JoinSet::from_iter([accept(listener, requester)]))
    }
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        // If it stays, the next start replaces it.
        let _ = fs::remove_file(&self.path);
    }
}

async fn accept(listener: UnixListener, requester: Requester) {
    let mut clients = JoinSet::new();
    loop {
        if clients.len() == MAX_CLIENTS {
            clients.join_next().await;
        }
        match listener.accept().await {
            Ok((stream, _)) => drop(clients.spawn(attend(stream, requester.clone()))),
            Err(error) => web::pause_after(error, "control").await,
        }
    }
}

async fn attend(mut stream: UnixStream, requester: Requester) -> Option<()> {
    let capture = timeout(PATIENCE, converse(&mut stream, requester)).await.ok()??;
    capture.write_to(stream).await
}

/// Returns what is to follow the answer.
async fn converse(stream: &mut UnixStream, requester: Requester) -> Option<CaptureStream> {
    let mut line = Vec::new();
    BufReader::new((&mut *stream).take(MAX_REQUEST)).read_until(b'\n', &mut line).await.ok()?;
    let outcome = match serde_json::from_slice(&line) {
        Ok(request) => requester.ask_encoded(request).await?,
        Err(error) => {
            Err(ErrorCode::BadRequest.because(format!("the gateway does not understand the request: {error}")))
        }
    };
    match outcome {
        Ok(Encoded { json, capture }) => {
            // In parts, so that a long list is not copied on this thread.
            stream.write_all(b"{\"Ok\":").await.ok()?;
            for piece in json.0.chunks(PIECE) {
                stream.write_all(piece).await.ok()?;
                tokio::task::yield_now().await;
            }
            stream.write_all(b"}\n").await.ok()?;
            capture
        }
        Err(error) => stream.write_all(error_line(&line, error).as_bytes()).await.ok().and(None),
    }
}

/// It has the code only if the request asked for that: see [`Error`].
fn error_line(request: &[u8], error: Error) -> String {
    let wants_code = serde_json::from_slice::<Value>(request).is_ok_and(|request| request["error_codes"] == true);
    format!("{}\n", if wants_code { json!(error) } else { json!({ "Err": error.text }) })
}
