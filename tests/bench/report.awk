# Reads targets.tsv and then the samples, prints Markdown tables, and has chart.awk draw the rows with targets.

/^#/ || NF == 0 { next }

NR == FNR {
    targets++
    measure[targets] = $1; subjects[targets] = $2; peer[targets] = $3
    at_least[targets] = $4 == ">="; goal[targets] = $5; title[targets] = $6
    next
}

# Keeps each series sorted.
{
    key = $1 SUBSEP $2
    if (!(key in count)) series[++all] = key
    unit[key] = $4
    for (at = ++count[key]; at > 1 && value[key, at - 1] > $3 + 0; at--) value[key, at] = value[key, at - 1]
    value[key, at] = $3 + 0
}

function median(key) {
    return (value[key, int((count[key] + 1) / 2)] + value[key, int(count[key] / 2) + 1]) / 2
}

function short(number) {
    if (number >= 999500) return sprintf("%.3g M", number / 1e6)
    if (number >= 9995) return sprintf("%.3g k", number / 1e3)
    return sprintf(number >= 100 ? "%.0f" : "%.3g", number)
}

function figure(key) {
    shown[key] = 1
    return short(median(key)) " " unit[key] " (" short(value[key, 1]) " to " short(value[key, count[key]]) ")"
}

function ratio(row, number) {
    return goal[row] < 1 ? sprintf("%.0f%%", 100 * number) : sprintf("%.3gx", number)
}

# Of the subjects that a row names, the one with the best median.
function best(row,    names, total, nth, key, found) {
    total = split(subjects[row], names, "|")
    for (nth = 1; nth <= total; nth++) {
        key = measure[row] SUBSEP names[nth]
        if (key in count && (found == "" || (median(key) > median(found)) == at_least[row])) found = key
    }
    return found
}

function judge(row,    ours, theirs, parts, result, reached, wanted, beside, met) {
    ours = best(row)
    theirs = measure[row] SUBSEP peer[row]
    if (ours == "" || (peer[row] != "-" && !(theirs in count && median(theirs) > 0))) {
        unmeasured++
        return
    }
    if (peer[row] == "-") {
        result = median(ours); reached = short(result) " " unit[ours]; wanted = goal[row] " " unit[ours]
    } else {
        result = median(ours) / median(theirs); reached = ratio(row, result); wanted = ratio(row, goal[row])
        beside = peer[row] ": " figure(theirs)
    }
    met = at_least[row] ? result >= goal[row] + 0 : result <= goal[row] + 0
    wanted = (at_least[row] ? "at least " : "at most ") wanted
    split(ours, parts, SUBSEP)
    printf "| %s | %s%s | %s | %s | %s | %s |\n", title[row], subjects[row] ~ /\|/ ? parts[2] ": " : "", figure(ours),
        beside, peer[row] == "-" ? "" : reached, wanted, met ? "met" : "**missed**"
    add_bar(title[row], goal[row] > 0 ? result / goal[row] : (result > 0 ? 99 : 0), met, reached " (target: " wanted ")")
}

END {
    print machine ". Each figure is a median, with the lowest and highest sample.\n"
    print "| Measure | Talkgate | Peer | Ratio | Target | |\n|---|---|---|---|---|---|"
    for (row = 1; row <= targets; row++) judge(row)
    if (unmeasured) printf "\n%d of the %d targets were not measured in this run.\n", unmeasured, targets
    for (nth = 1; nth <= all; nth++) {
        if (series[nth] in shown) continue
        if (!others++) print "\n| Also measured | Subject | Figure |\n|---|---|---|"
        split(series[nth], parts, SUBSEP)
        printf "| %s | %s | %s |\n", parts[1], parts[2], figure(series[nth])
    }
    draw()
}
