//! Draws the three screens. They use ASCII alone, and colour only repeats what the words say.

use control::{
    terminal::printable,
    watch::{Call, Kind, Leg, Rung},
};
use mcptt::status::{LinkCondition, Urgency};
use ratatui::{
    Frame,
    layout::{Constraint, Layout, Rect},
    style::{Color, Style, Stylize},
    text::{Line, Span, Text},
    widgets::{self, Table, TableState},
};
use site::Directory;
use unicode_width::UnicodeWidthChar;

use super::{
    snapshot::{Snapshot, is_drop},
    view::{Cursor, OpenCall, Row, View},
};
use crate::cli::{
    query::{others, word},
    watch::ladder,
};

const ALARMS_SHOWN: usize = 3;
const DETAIL_LINES: u16 = 7;
pub(super) const BAD: Style = Style::new().fg(Color::Red).bold();
const GOOD: Style = Style::new().fg(Color::Green);
const DOUBTFUL: Style = Style::new().fg(Color::Yellow);
const PLAIN: Style = Style::new();

/// All text from outside passes through here or through the ladder's rows.
pub(super) fn span(text: impl AsRef<str>, style: Style) -> Span<'static> {
    Span::styled(printable(text.as_ref()), style)
}

fn labelled(label: &str, spans: impl IntoIterator<Item = Span<'static>>) -> Line<'static> {
    std::iter::once(format!("{label:9}").bold()).chain(spans).collect()
}

pub(super) fn draw(frame: &mut Frame, view: &mut View) {
    // On every screen, so that reading a ladder hides no mayday.
    let calls_for_help = super::calls_for_help::lines(view, frame.area().width.into());
    let heights = [calls_for_help.len().try_into().unwrap_or(u16::MAX), view.is_live.into()].map(Constraint::Length);
    let [head, body, foot] = Layout::vertical([heights[0], Constraint::Fill(1), heights[1]]).areas(frame.area());
    frame.render_widget(Text::from(calls_for_help), head);
    let problem = view.problem.as_ref().or(view.open.as_ref().and_then(|open| open.problem.as_ref()));
    let keys = match &view.open {
        None => "up/down choose   enter messages   q quit",
        Some(OpenCall { message: None, .. }) => "up/down choose   end follow   enter read   esc back   q quit",
        Some(_) => "up/down scroll   esc back   q quit",
    };
    let footer = problem.map_or(span(keys, PLAIN.dim()), |problem| span(format!("STALE: {problem}"), BAD.reversed()));
    frame.render_widget(footer, foot);
    view.page = match &mut view.open {
        None => overview(frame, body, view),
        Some(OpenCall { message: Some((rung, top)), .. }) => message(frame, body, rung, top),
        Some(open) => messages(frame, body, open, &view.names),
    };
    if !view.has_colour {
        frame.buffer_mut().content.iter_mut().for_each(|cell| cell.fg = Color::Reset);
    }
}

pub(super) fn summary(view: &View) -> Vec<Line<'static>> {
    let Snapshot { status, per_second, peers, .. } = &view.snapshot;
    let core = &status.core;
    let title =
        format!("talkgate  {}  {}  {}  up {}", status.domain, status.address, status.driver, clock(status.uptime_s));
    let alarming = |name: &str, count| span(format!("{name} {count}  "), if count > 0 { BAD } else { PLAIN });
    let totals = [
        span(format!("handsets {}  calls {}  legs {}  ", core.registrations, core.calls, core.legs), PLAIN),
        alarming("emergencies", core.emergencies),
        alarming("alerts", core.alerts),
        span(format!("refused {}", core.refusals), PLAIN),
    ];
    let dropped: u64 = status.fast_path.iter().filter(|(name, _)| is_drop(name)).map(|(_, count)| count).sum();
    let rates = per_second.as_ref().map_or(vec![span("-", PLAIN)], |rates| {
        let worst =
            rates.dropped.iter().max_by_key(|&(_, rate)| rate).map(|(name, _)| name.trim_start_matches("drop_"));
        let drops =
            format!("dropped {}/s ({dropped} in all) {}", rates.dropped.values().sum::<u64>(), worst.unwrap_or(""));
        let flow = format!("in {}/s  out {}/s  ", rates.received, rates.sent);
        vec![span(flow, PLAIN), span(drops, if worst.is_some() { DOUBTFUL } else { PLAIN })]
    });
    let mut lines = vec![span(title, PLAIN.bold()).into(), labelled("now", totals), labelled("packets", rates)];

    // Those in trouble come first, because the line may have no room for all.
    let mut peers: Vec<_> = peers.iter().map(|peer| &peer.core).collect();
    peers.sort_by_key(|peer| peer.state == LinkCondition::Up);
    let peers = peers.iter().map(|peer| {
        let is_well = matches!(peer.state, LinkCondition::Up | LinkCondition::Answers);
        span(format!("{} {}  ", peer.domain, word(&peer.state)), if is_well { GOOD } else { BAD })
    });
    lines.extend((peers.len() > 0).then(|| labelled("peers", peers)));
    let congestion = status.congested.then(|| "congested: requests are being refused".to_owned());
    let alarms = status.alarms.iter().map(|alarm| format!("{}: {}", alarm.kind, alarm.text));
    let mut alarms: Vec<_> = alarms.chain(congestion).collect();
    if view.is_live && alarms.len() > ALARMS_SHOWN {
        let more = alarms.drain(ALARMS_SHOWN - 1..).count();
        alarms.push(format!("and {more} more: see `talkgate status`"));
    }
    lines.extend(alarms.is_empty().then(|| labelled("alarms", [span("none", PLAIN)])));
    lines.extend(alarms.iter().map(|alarm| labelled("ALARM", [span(alarm, BAD)])));
    lines
}

/// Each screen returns how many rows it scrolls by.
fn overview(frame: &mut Frame, area: Rect, view: &mut View) -> usize {
    let (summary, rows) = (summary(view), view.rows());
    let chosen = rows.get(view.cursor.at).filter(|_| view.is_live && area.height >= 20);
    let detail = if let Some(Row::Controlled(call)) = chosen { detail(call, &view.names) } else { Vec::new() };
    let heights = [summary.len() as u16 + 1, if detail.is_empty() { 0 } else { DETAIL_LINES }].map(Constraint::Length);
    let [head, list, foot] = Layout::vertical([heights[0], Constraint::Fill(1), heights[1]]).areas(area);
    frame.render_widget(Text::from(summary), head);
    frame.render_widget(Text::from(detail), foot);
    if rows.is_empty() {
        frame.render_widget("no calls", list);
        return 1;
    }
    let headings = ["ID", "TO", "STATE", "TIME", "IN", "TALKING", "QUEUE", "LOSS"];
    let [id, state, clock, count, loss] = [8, 9, 7, 4, 5].map(Constraint::Length);
    let widths = [id, Constraint::Fill(6), state, clock, count, Constraint::Fill(5), Constraint::Fill(7), loss];
    let table = Table::new(rows.into_iter().map(|row| call_row(row, &view.names)), widths)
        .header(widgets::Row::new(headings).bold());
    let Cursor { at, top } = view.cursor;
    let mut state = TableState::new().with_offset(top).with_selected(view.is_live.then_some(at));
    frame.render_stateful_widget(table.row_highlight_style(PLAIN.reversed()), list, &mut state);
    view.cursor.top = state.offset();
    list.height.saturating_sub(1).into()
}

fn call_row(row: Row, names: &Directory) -> widgets::Row<'static> {
    let (cells, style) = match row {
        Row::Controlled(Call { core: call, id, legs }) => {
            let (state, style) = match call.urgency {
                Urgency::Emergency => ("EMERGENCY", BAD),
                Urgency::ImminentPeril => ("PERIL", DOUBTFUL.bold()),
                Urgency::Normal if call.talkers.is_empty() => ("idle", PLAIN),
                Urgency::Normal => ("talking", GOOD),
            };
            let loss = legs.iter().map(|leg| leg.loss_percent).reduce(f64::max);
            let cells = vec![
                id.clone(),
                call.group.as_deref().map_or_else(|| names.show_all(&others(call)), |group| names.show(group)),
                state.to_owned(),
                clock(call.duration_s),
                call.participants.len().to_string(),
                names.show_all(&call.talkers),
                names.show_all(&call.queue),
                loss.map_or("-".to_owned(), |loss| format!("{loss:.1}%")),
            ];
            (cells, style)
        }
        Row::Other(call) => {
            let to = call.group.as_deref().map_or_else(|| names.show_all(&call.parties), |group| names.show(group));
            // To the minute, so that old calls cost a slow link nothing.
            let (state, age) = if call.running { ("running", String::new()) } else { ("ended", ago(call.quiet_s)) };
            (vec![call.id.clone(), to, state.to_owned(), age], if call.running { PLAIN } else { PLAIN.dim() })
        }
    };
    widgets::Row::new(cells.iter().map(|cell| span(cell, PLAIN))).style(style)
}

fn detail(Call { core: call, legs, .. }: &Call, names: &Directory) -> Vec<Line<'static>> {
    let all = |ids: &[String]| ids.iter().map(|id| names.show(id)).collect::<Vec<_>>().join(" ");
    let to = call.group.as_deref().map_or("private".into(), |group| names.show_or_id(group));
    let title = format!("-- {to}, {}, started by {} {:-<200}", word(&call.kind), names.show(&call.initiator), "");
    let invited = if call.invited.is_empty() { String::new() } else { format!("  (invited: {})", all(&call.invited)) };
    let queue = (1..).zip(&call.queue).map(|(place, user)| span(format!("{place}. {}  ", names.show(user)), PLAIN));
    let mut lines = vec![
        span(title, PLAIN.dim()).into(),
        labelled("in call", [span(all(&call.participants) + &invited, PLAIN)]),
        labelled("talking", [span(all(&call.talkers), GOOD.bold())]),
        labelled("queue", queue),
    ];
    let mut legs: Vec<_> = legs.iter().collect();
    let trouble = |leg: &Leg| (call.talkers.contains(&leg.party), leg.lost);
    legs.sort_by_key(|leg| std::cmp::Reverse(trouble(leg)));
    lines.extend(legs.iter().take(DETAIL_LINES.into()).map(|Leg { party, packets, lost, loss_percent, jitter_ms }| {
        let text = format!(
            "{:14} {packets:6} packets  {lost} lost ({loss_percent:.1}%)  jitter {jitter_ms:.1} ms",
            names.show(party)
        );
        labelled("voice", [span(text, if *lost > 0 { DOUBTFUL } else { PLAIN })])
    }));
    lines
}

fn under_heading(area: Rect) -> [Rect; 2] {
    Layout::vertical([Constraint::Length(2), Constraint::Fill(1)]).areas(area)
}

fn messages(frame: &mut Frame, area: Rect, open: &mut OpenCall, names: &Directory) -> usize {
    let [head, list] = under_heading(area);
    let Some(ladder) = &open.ladder else {
        frame.render_widget(span(format!("call {}", open.id), PLAIN.bold()), head);
        return 1;
    };
    frame.render_widget(Text::from_iter([ladder::title(&ladder.call, names), ladder::heading()]).bold(), head);
    let rows = ladder.rungs.iter().map(|rung| {
        let is_refusal =
            rung.summary.starts_with(['4', '5', '6']) || ["Deny", "Revoke"].iter().any(|it| rung.summary.contains(it));
        let usual = if rung.kind == Kind::Sip { PLAIN } else { PLAIN.fg(Color::Cyan) };
        Line::styled(ladder::row(rung, names), if is_refusal { BAD } else { usual })
    });
    let mut state = widgets::ListState::default().with_offset(open.cursor.top).with_selected(Some(open.cursor.at));
    frame.render_stateful_widget(widgets::List::new(rows).highlight_style(PLAIN.reversed()), list, &mut state);
    open.cursor.top = state.offset();
    list.height.into()
}

fn message(frame: &mut Frame, area: Rect, rung: &Rung, top: &mut usize) -> usize {
    let [head, body] = under_heading(area);
    let (way, flow) = (if rung.outgoing { "to" } else { "from" }, rung.flow.as_deref().unwrap_or("floor port"));
    frame.render_widget(span(format!("{way} {}  {flow}  at {:.3} s", rung.party, rung.time_s), PLAIN.bold()), head);
    let lines: Vec<_> = rung.text.lines().flat_map(|line| wrapped(&printable(line), body.width.into())).collect();
    *top = (*top).min(lines.len().saturating_sub(body.height.into()));
    frame.render_widget(Text::from_iter(lines.into_iter().skip(*top).take(body.height.into())), body);
    body.height.into()
}

fn wrapped(text: &str, width: usize) -> Vec<String> {
    let (mut lines, mut line, mut used) = (Vec::new(), String::new(), 0);
    for c in text.chars() {
        let columns = c.width().unwrap_or(0);
        if used + columns > width {
            lines.push(std::mem::take(&mut line));
            used = 0;
        }
        line.push(c);
        used += columns;
    }
    lines.push(line);
    lines
}

pub(super) fn clock(seconds: u64) -> String {
    match seconds {
        0..3600 => format!("{}:{:02}", seconds / 60, seconds % 60),
        3600..86_400 => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
        _ => format!("{}d{:02}h", seconds / 86_400, seconds / 3600 % 24),
    }
}

fn ago(seconds: u64) -> String {
    match seconds {
        0..60 => "<1m ago".to_owned(),
        60..3600 => format!("{}m ago", seconds / 60),
        _ => format!("{}h ago", seconds / 3600),
    }
}
