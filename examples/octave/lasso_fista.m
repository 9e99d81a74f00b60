% Minimises norm(A * x - b)^2 / 2 + weight * norm(x, 1), in Octave or MATLAB.
read = @(name) fread(fopen([name '.bin']), Inf, 'double');
shape = read('shape'); b = read('b'); weight = read('weight'); x = read('x0');
if isfile('A.bin')
    A = reshape(read('A'), shape');
else
    A = sparse(read('A_rows'), read('A_columns'), read('A_values'), shape(1), shape(2));
end
tolerance = weight * 10 ^ -read('effort');

tic
step = 1 / (1.01 * normest(A))^2; y = x; age = 0;
for iteration = 1:100000
    v = y - step * (A' * (A * y - b));
    next = sign(v) .* max(abs(v) - step * weight, 0);
    age = (age + 1) * ((y - next)' * (next - x) <= 0);  % restart if the momentum points uphill
    done = norm(y - next, Inf) <= step * tolerance;
    y = next + age / (age + 3) * (next - x); x = next;
    if done, break, end
end
seconds = toc;

fwrite(fopen('x.bin', 'w'), x, 'double');
fwrite(fopen('seconds.bin', 'w'), seconds, 'double');
fclose('all');
