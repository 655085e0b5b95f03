# Writes tables.csv and expected.csv, against which test_mixed.py checks the mixed models.
# Run in this folder with: Rscript reference.R   (lmerTest 3.1.3, lme4 1.1.31, emmeans 1.8.4)
library(lmerTest)
library(emmeans)
set.seed(1)

simulate <- function(name, sizes, visits, person_sd, missing) {
  people <- data.frame(group = rep(letters[seq_along(sizes)], sizes))
  people$id <- sprintf("P%02d", seq_len(nrow(people)))
  people$age <- round(rnorm(nrow(people), 60, 10))
  people$site <- sample(c("x", "y", "z"), nrow(people), TRUE)
  people$own <- rnorm(nrow(people), 0, person_sd)
  rows <- merge(people, data.frame(visit = seq_len(visits)))
  rows$dose <- round(runif(nrow(rows), 0, 5), 1)
  rows$value <- with(rows, round(own + age / 20 + visit * (group == "b") / 2 + rnorm(nrow(rows)), 2))
  rows <- rows[runif(nrow(rows)) >= missing, ]
  cbind(table = name, rows[c("id", "group", "visit", "age", "site", "dose", "value")])
}

tables <- list(
  balanced = simulate("balanced", c(5, 5), 3, 1.5, 0),
  missing = simulate("missing", c(6, 4), 3, 1.5, 0.2),
  three_groups = simulate("three_groups", c(7, 4, 5), 4, 1, 0.25),
  singular = simulate("singular", c(5, 5), 2, 0, 0.1)
)
# Without any difference between people's means, the estimate of their variance must be zero.
tables$singular$value <- with(tables$singular, round(value - 0.8 * ave(value, id), 2))
models <- c("group * visit", "visit", "group * visit + age + site + dose")

expected <- NULL
for (name in names(tables)) for (terms in models) {
  rows <- transform(tables[[name]], visit = factor(visit))
  fit <- lmer(as.formula(paste("value ~", terms, "+ (1 | id)")), rows,
              control = lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10)))
  tests <- anova(fit, type = 3)
  factors <- if (terms == "visit") ~visit else ~group * visit
  means <- emmeans(fit, factors, lmer.df = "satterthwaite")
  last <- tail(summary(contrast(means, interaction = "trt.vs.ctrl", adjust = "none")), 1)
  expected <- rbind(expected, data.frame(
    table = name, model = terms, term = c(rownames(tests), "contrast"),
    statistic = c(tests$`F value`, last$t.ratio), df = c(tests$DenDF, last$df),
    p_value = c(tests$`Pr(>F)`, last$p.value), estimate = c(rep(NA, nrow(tests)), last$estimate),
    singular = isSingular(fit)
  ))
}
expected[4:7] <- signif(expected[4:7], 7)
write.csv(do.call(rbind, tables), "tables.csv", row.names = FALSE, quote = FALSE)
write.csv(expected, "expected.csv", row.names = FALSE, quote = FALSE)
