"""From a question to its answer: one set of rows, one model, one sentence and one figure.

declared   the plan's questions, and their correction   selection   the rows, and who is left out
answer     the model and its contrast                   wording     the sentences
cautions   what else could explain the answer           figure      the data and the estimate
"""
