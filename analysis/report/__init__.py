"""Writing a result: results.json, tidy tables, SVG figures and one offline report.html.

output   the folder and results.json        page    report.html
style    figure size, colours and saving    scalp   scalp maps
words    numbers and lists in sentences     plain   a result as people are told it
highlights   measures as people read them     comparison   conditions side by side
drawer   drawing in a second process         stored_curves   curves.npz
"""
