"""Reading back what a figure shows."""


def lines(ax, linestyle):
    return [
        line.get_xydata()
        for line in ax.lines
        if line.get_linestyle() == linestyle and len(line.get_xdata())
    ]


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]
