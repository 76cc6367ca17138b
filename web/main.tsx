import { render } from 'preact';
import { App } from './dashboard/app.tsx';
import './styles/base.css';
import './styles/layout.css';
import './styles/figures.css';

render(<App link={new URL('./', location.href)} />, document.body);
