# Draws each result as a bar, in multiples of its target, into the SVG file that `chart` names.

function add_bar(label, share, verdict, note) {
    bars++
    bar_label[bars] = label; bar_share[bars] = share; bar_verdict[bars] = verdict; bar_note[bars] = note
}

function put_text(x, y, anchor, words) {
    gsub(/&/, "\\&amp;", words); gsub(/</, "\\&lt;", words)
    printf "<text x=\"%d\" y=\"%d\" text-anchor=\"%s\">%s</text>\n", x, y, anchor, words >chart
}

function draw(    left, scale, longest, top, step, bottom, bar, y, share) {
    left = 440; scale = 130; longest = 2; top = 56; step = 24; bottom = top + step * bars
    printf "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 1080 %d\" font-family=\"sans-serif\" font-size=\"12\">\n",
        bottom + 36 >chart
    print "<title>Each result against its target</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>" >chart
    put_text(12, 22, "start", "Each result as a multiple of its target. A pointed bar goes on past the scale.")
    put_text(left, top - 8, "middle", "0"); put_text(left + scale, top - 8, "middle", "target")
    put_text(left + longest * scale, top - 8, "middle", longest "x")
    for (bar = 1; bar <= bars; bar++) {
        y = top + step * (bar - 1); share = bar_share[bar]
        put_text(left - 8, y + 16, "end", bar_label[bar])
        printf "<path d=\"M%d %dh%.1fl%d 8l%d 8H%dz\" fill=\"%s\"/>\n", left, y + 4,
            1 + scale * (share > longest ? longest : share), (share > longest ? 8 : 0), (share > longest ? -8 : 0), left,
            (bar_verdict[bar] == "met" ? "#2b7bba" : "#d95f02") >chart
        put_text(left + longest * scale + 18, y + 16, "start", bar_verdict[bar] ": " bar_note[bar])
    }
    printf "<path d=\"M%d %dV%d\" stroke=\"#000\" stroke-dasharray=\"4 3\"/>\n", left + scale, top - 2, bottom + 2 >chart
    put_text(12, bottom + 24, "start", machine)
    print "</svg>" >chart
}
