# fevd's table in plm, or Hausman-Taylor alone, printed in the columns of fevd's CSV.
#
#   Rscript peer.R table|ht FILE Y X1,X2,... Z1,Z2,... TIME
suppressPackageStartupMessages(library(plm))
args <- commandArgs(TRUE)
y <- args[3]
x <- strsplit(args[4], ",")[[1]]
z <- strsplit(args[5], ",")[[1]]
rows <- if (endsWith(args[2], ".dta")) {
  as.data.frame(haven::zap_formats(haven::read_dta(args[2])))
} else {
  read.csv(args[2], colClasses = "numeric")
}
panel <- pdata.frame(rows, c("id", args[6]))
n <- nrow(panel)
units <- pdim(panel)$nT$n
sum_of <- function(terms) paste(terms, collapse = " + ")

show <- function(model, fit, covariance) {
  cat(sprintf("%s,%s,%.17g,%.17g\n", model, names(coef(fit)), coef(fit), sqrt(diag(covariance))), sep = "")
}
clustered <- function(fit, k = length(coef(fit))) {
  vcovHC(fit, type = "HC0", cluster = "group") * units / (units - 1) * (n - 1) / (n - k)
}

cat("model,term,coef,se\n")
if (args[1] == "table") {
  pols <- plm(reformulate(c(x, z), y), panel, model = "pooling")
  show("pols", pols, clustered(pols))
  fe <- plm(reformulate(x, y), panel, model = "within")
  show("fe", fe, clustered(fe, length(x) + 1))
  by_unit <- as.data.frame(panel)[!duplicated(panel$id), z, drop = FALSE]
  by_unit$effect <- as.numeric(fixef(fe))
  stage2 <- lm(reformulate(z, "effect"), by_unit)
  show("stage2", stage2, sandwich::vcovHC(stage2, "HC1"))
  panel$h <- residuals(stage2)[as.integer(panel$id)]
  stage3 <- plm(reformulate(c(x, z, "h"), y), panel, model = "pooling")
  show("fevd", stage3, clustered(stage3))
}
roles <- as.formula(paste(y, "~", sum_of(c(x, z)), "|", sum_of(z), "|", sum_of(x)))
ht <- plm(roles, panel, model = "random", random.method = "ht", inst.method = "baltagi")
# Its classical errors: plm's clustered ones take far longer on a large panel.
show("ht", ht, vcov(ht))
