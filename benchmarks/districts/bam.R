# A pooled discrete-time hazard model in mgcv (Debian: r-cran-mgcv). Run by small_area_peers.py.
suppressMessages(library(mgcv))
d <- read.csv("cells.csv")
pairs <- read.csv("pairs.csv")
areas <- sort(unique(d$district))
neighbours <- lapply(areas, function(i) {
  found <- match(c(pairs[pairs[, 1] == i, 2], pairs[pairs[, 2] == i, 1]), areas)
  found[!is.na(found)]
})
names(neighbours) <- areas
d <- transform(d, area = factor(district), slope = factor(district), state = factor(state),
               ages = factor(band), cell = interaction(cohort, band, drop = TRUE))
d <- transform(d, time = (as.integer(factor(cohort)) - 2) / 5, tilt = (as.integer(ages) - 3) / 3)
design_effect <- 1.3
seconds <- system.time(model <- suppressWarnings(bam(
  events / size ~ cell + s(area, bs = "mrf", xt = list(nb = neighbours)) +
    s(slope, time, bs = "re") + s(slope, tilt, bs = "re") +
    s(state, ages, bs = "re") + s(state, time, bs = "re"),
  weights = size / design_effect, family = binomial("cloglog"), data = d,
  discrete = TRUE, nthreads = 2
)))
young <- d[d$cohort == "20-24" & d$band < 18, ]
write.csv(1 - exp(-tapply(exp(predict(model, young)), young$district, sum)), "shares.csv")
cat(seconds[["elapsed"]])
