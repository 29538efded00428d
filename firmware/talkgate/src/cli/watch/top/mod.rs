//! `talkgate top`. Only the cells that change are sent, and only when there is news or a key.

mod calls_for_help;
mod screen;
mod snapshot;
mod view;

use std::{
    io::{self, IsTerminal},
    path::PathBuf,
    sync::mpsc::{self, RecvTimeoutError, SyncSender},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use control::{Request, terminal::show, watch::Ladder};
use ratatui::{
    DefaultTerminal, Terminal,
    backend::TestBackend,
    crossterm::event::{self, Event, KeyEventKind},
};
use site::{Directory, Site};
use tokio::signal::unix::{SignalKind, signal};

use self::{snapshot::Snapshot, view::View};
use crate::cli::{Common, names};

/// Between the two readings that one snapshot's rates come from.
const SAMPLE: Duration = Duration::from_millis(500);
/// The names are a long answer on a large site, so they are not asked for with each snapshot.
const NAMES_INTERVAL: Duration = Duration::from_secs(3);
const SHORTEST_INTERVAL: Duration = Duration::from_millis(200);

#[derive(clap::Args)]
pub(in crate::cli) struct Top {
    #[command(flatten)]
    common: Common,
    /// How often to refresh
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = interval)]
    interval: Duration,
}

fn interval(text: &str) -> Result<Duration, String> {
    let time = text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text));
    time.ok().filter(|&time| time >= SHORTEST_INTERVAL).ok_or_else(|| "give a time of 200ms or more, such as 5s".into())
}

enum News {
    Terminal(Event),
    Snapshot(Result<Box<Snapshot>, String>),
    Names(Box<Directory>),
    /// With the ID that was asked for.
    Ladder(String, Result<Ladder, String>),
    Stop,
}

impl Top {
    pub(super) fn run(self) -> Result<()> {
        let socket = Site::control_socket(&self.common.config)?;
        let first = Snapshot::take(&socket, None)?;
        let names = names::load(&self.common);
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        if self.common.json || is_dumb || !io::stdout().is_terminal() {
            std::thread::sleep(SAMPLE);
            return show(self.common.json, &Snapshot::take(&socket, Some(&first))?, |it| as_text(it, names));
        }
        let ((post, news), (wish, wishes)) = (mpsc::sync_channel(64), mpsc::channel());
        stop_at_signal(post.clone())?;
        let view = View::new(first.clone(), names, std::env::var_os("NO_COLOR").is_none_or(|value| value.is_empty()));
        let mut terminal = ratatui::try_init().context("cannot take over the terminal")?;
        let keys = post.clone();
        std::thread::spawn(move || {
            while event::read().is_ok_and(|event| keys.send(News::Terminal(event)).is_ok()) {}
            keys.send(News::Stop).is_ok()
        });
        std::thread::spawn(move || fetch(socket, first, self.interval, &wishes, &post));
        let outcome = interact(&mut terminal, view, &news, &wish);
        // Neither of these can reach a terminal that has hung up, and dropping it would try to say so there.
        let _ = terminal.show_cursor().and(ratatui::try_restore());
        std::mem::forget(terminal);
        outcome
    }
}

fn interact(
    terminal: &mut DefaultTerminal,
    mut view: View,
    news: &mpsc::Receiver<News>,
    wish: &mpsc::Sender<Option<String>>,
) -> Result<()> {
    let mut wished = None;
    loop {
        terminal.draw(|frame| screen::draw(frame, &mut view))?;
        // Keys that piled up on a slow link cost one drawing.
        for news in news.recv().into_iter().chain(news.try_iter()) {
            match news {
                News::Terminal(Event::Key(key)) if key.kind == KeyEventKind::Press && !view.press(key) => return Ok(()),
                News::Terminal(_) => {}
                News::Snapshot(snapshot) => view.show_snapshot(snapshot),
                News::Names(names) => view.names = *names,
                News::Ladder(id, ladder) => view.show_ladder(&id, ladder),
                News::Stop => return Ok(()),
            }
        }
        if wished.as_deref() != view.open_call() {
            wished = view.open_call().map(String::from);
            wish.send(wished.clone())?;
        }
    }
}

/// Asks on a thread of its own, so that a daemon that hangs does not freeze the keys.
fn fetch(
    socket: PathBuf,
    mut last: Snapshot,
    interval: Duration,
    wishes: &mpsc::Receiver<Option<String>>,
    post: &SyncSender<News>,
) -> Option<()> {
    let (mut call, mut named_at) = (None, Instant::now());
    loop {
        match wishes.recv_timeout(interval) {
            Ok(wish) => call = wish,
            Err(RecvTimeoutError::Disconnected) => return None,
            Err(RecvTimeoutError::Timeout) => {
                let snapshot = Snapshot::take(&socket, Some(&last)).inspect(|new| last.clone_from(new));
                post.send(News::Snapshot(snapshot.map(Box::new).map_err(|error| format!("{error:#}")))).ok()?;
                if named_at.elapsed() >= NAMES_INTERVAL
                    && let Ok(new) = control::ask(&socket, &Request::Names)
                {
                    post.send(News::Names(Box::new(names::directory(new)))).ok()?;
                    named_at = Instant::now();
                }
            }
        }
        if let Some(id) = &call {
            let ladder = control::ask(&socket, &Request::Ladder { call: id.clone() });
            post.send(News::Ladder(id.clone(), ladder.map_err(|error| format!("{error:#}")))).ok()?;
        }
    }
}

/// Lets the terminal be put back as it was.
fn stop_at_signal(post: SyncSender<News>) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let _inside = runtime.enter();
    for kind in [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()] {
        let (mut signal, post) = (signal(kind)?, post.clone());
        runtime.spawn(async move { signal.recv().await.map(|()| post.send(News::Stop).is_ok()) });
    }
    std::thread::spawn(move || runtime.block_on(std::future::pending::<()>()));
    Ok(())
}

/// The first screen, tall enough for everything.
fn as_text(snapshot: &Snapshot, names: Directory) -> String {
    let mut view = View::new(snapshot.clone(), names, false);
    view.is_live = false;
    let calls_for_help = calls_for_help::lines(&view, usize::MAX);
    let width = calls_for_help.iter().map(|line| line.width()).fold(100, usize::max).try_into().unwrap_or(u16::MAX);
    let height = calls_for_help.len() + screen::summary(&view).len() + view.rows().len() + 3;
    let Ok(mut terminal) = Terminal::new(TestBackend::new(width, height.try_into().unwrap_or(u16::MAX)));
    let Ok(frame) = terminal.draw(|frame| screen::draw(frame, &mut view));
    let line = |cells: &[ratatui::buffer::Cell]| {
        // A wide character hides the cell after it.
        let is_hidden = |at: usize| at > 0 && unicode_width::UnicodeWidthStr::width(cells[at - 1].symbol()) > 1;
        let text: String = (0..cells.len()).filter(|&at| !is_hidden(at)).map(|at| cells[at].symbol()).collect();
        text.trim_end().to_owned() + "\n"
    };
    frame.buffer.content.chunks(frame.area.width.into()).map(line).collect::<String>().trim_end().to_owned() + "\n"
}
