//! Runs one station. It has a thread to itself, so that the opening of one console's key does not hold up another's sound.

use std::{
    convert::Infallible,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, anyhow, bail};
use audio::Codec;
use handset::{Addresses, Config, Handset, ResourcePriority, Transport, Uri};
use mcptt::{ConsoleGroup, status::Client};
use sip::Flow;
use tokio::{
    sync::{mpsc, watch},
    time::{sleep_until, timeout},
};

use super::{
    keys,
    messages::{Order, Samples},
    outbox::Outbox,
    station::Station,
    wires::{Line, Wires},
};
use crate::Shared;

/// Past this the socket is not read.
const WAITING: usize = 64;
/// How often the core is asked whether the console still hears its groups.
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
const MOST_CALLS: usize = 48;
const SIGNED_OFF: &str = "the gateway has signed the console off";

pub(super) enum Input {
    Order(Order),
    Sound(Box<Samples>),
}

/// The station ends when the sender is dropped. If it ends first, the outbox says why.
pub(super) async fn start(
    shared: &Shared,
    user: &str,
    may_talk: bool,
    outbox: Arc<Outbox>,
) -> Result<mpsc::Sender<Input>, String> {
    let line = shared.0.host.connect_console(user.to_owned()).await?;
    let ((sender, inputs), shared, user) = (mpsc::channel(WAITING), shared.clone(), user.to_owned());
    let work = move || {
        let last_word = LastWord(outbox.clone());
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().map_err(Into::into);
        if let Err(error) = runtime.and_then(|it| it.block_on(run(&shared, line, &user, may_talk, inputs, outbox))) {
            last_word.0.end(format!("{error:#}"));
        }
    };
    let started = std::thread::Builder::new().name("console-voice".into()).spawn(work);
    started.map(|_| sender).map_err(|error| format!("the console's handset cannot start: {error}"))
}

/// So that not even a panic leaves a socket open and silent.
struct LastWord(Arc<Outbox>);

impl Drop for LastWord {
    fn drop(&mut self) {
        self.0.end("the console's handset has stopped".into());
    }
}

async fn run(
    shared: &Shared,
    line: Line,
    user: &str,
    may_talk: bool,
    mut inputs: mpsc::Receiver<Input>,
    outbox: Arc<Outbox>,
) -> Result<()> {
    let (codec, flow) = (Codec::load()?, line.flow);
    let mut wires = Wires::open(line, shared.clone()).context("the console has no ports")?;
    let mut handset = make_handset(shared, user, wires.addresses)?;
    keys::provide(shared, &mut handset, user, None)?;
    handset.log_on(Instant::now());

    let ((question, asked), (answer, mut answers)) = (watch::channel(Vec::new()), mpsc::channel(1));
    tokio::spawn(check_groups(shared.clone(), flow, asked, answer));
    let mut station = Station::new(handset, codec, user, may_talk, outbox, question);
    station.standby_key = keys::group_for_adhoc_calls(shared, user);
    loop {
        if let Some(date) = station.handset.poll_key_set_wish() {
            keys::provide(shared, &mut station.handset, user, Some(date))?;
        }
        station.settle(Instant::now())?;
        while let Some(transmit) = station.handset.poll_transmit() {
            wires.send(transmit).await.context(SIGNED_OFF)?;
        }
        let deadline = station.next_deadline().unwrap_or_else(|| Instant::now() + CHECK_INTERVAL);
        tokio::select! {
            received = wires.receive(&mut station.handset) => received.map_err(|_| anyhow!(SIGNED_OFF))?,
            input = inputs.recv() => match input {
                Some(Input::Order(order)) => station.obey(Instant::now(), order),
                Some(Input::Sound(samples)) => station.take_sound(Instant::now(), samples),
                None => return Ok(()),
            },
            answer = answers.recv() => match answer {
                Some(groups) => station.take_standings(Instant::now(), groups),
                None => bail!(SIGNED_OFF),
            },
            () = sleep_until(deadline.into()) => station.handset.handle_timeout(Instant::now()),
        }
    }
}

/// Asks the core about the groups whenever they are sent, and else once in a while. Ends once the console is signed off.
async fn check_groups(
    shared: Shared,
    flow: Flow,
    mut asked: watch::Receiver<Vec<String>>,
    answer: mpsc::Sender<Vec<(String, ConsoleGroup)>>,
) -> Option<Infallible> {
    loop {
        let names = asked.borrow_and_update().clone();
        let ask = move |core: &mut mcptt::Core, now| core.console_groups(now, flow, &names).map(|it| (names, it));
        let (names, groups) = shared.ask_core(ask).await??;
        answer.send(names.into_iter().zip(groups).collect()).await.ok()?;
        timeout(CHECK_INTERVAL, asked.changed()).await.unwrap_or(Ok(())).ok()?;
    }
}

fn make_handset(shared: &Shared, user: &str, addresses: Addresses) -> Result<Handset> {
    let site = shared.site();
    let (settings, user) = (site.core.settings(), site.core.user(user).context("the user has been removed")?);
    let uri = |text: &str| Uri::parse(text).map_err(|_| anyhow!("{text} is not a SIP URI"));
    let mcptt::config::ResourcePriority { normal, imminent_peril, emergency } = settings.resource_priority.clone();
    let config = Config {
        sip_identity: uri(&user.sip)?,
        service_identity: settings.service_identities.first().map(|it| uri(it)).transpose()?,
        transport: Transport::Tls,
        user_agent: format!("{}/{}", Client::CONSOLE, env!("CARGO_PKG_VERSION")),
        // The gateway lowers it to the user's own.
        floor_priority: Some(u8::MAX),
        resource_priority: ResourcePriority { normal, imminent_peril, emergency },
        ..Config::new(uri(&user.id)?, "", settings.address)
    };
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)?;
    let mut handset = Handset::new(config, addresses, seed);
    handset.take_several_calls(MOST_CALLS);
    Ok(handset)
}
